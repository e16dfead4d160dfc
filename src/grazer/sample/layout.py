"""A stack as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grazer._base.arrays import IndexArray, RealArray
from grazer.sample.material import Material

_NEGLIGIBLE_LENGTH = 1e-60  # m; a shorter one does nothing, but underflows and then gives 0/0


class Layout(NamedTuple):
    """A stack as arrays, with lengths in m.

    Medium i is layer i, and the last medium is the substrate. Interface i is the top of medium i.
    """

    materials: tuple[Material, ...]  # one for each kind of medium
    kinds: IndexArray  # for each medium, an index into `materials`
    depths: RealArray  # of each interface
    roughness: RealArray  # of each interface
    thickness: RealArray  # of each layer
    is_rough: bool
    is_plain: bool  # every layer has a thickness, and differs from the one above

    @classmethod
    def of(
        cls, media: Sequence[Material], thickness: Sequence[float], roughness: Sequence[float]
    ) -> "Layout":
        """Build it from each medium's material and roughness, and each layer's thickness."""
        indices: dict[Material, int] = {}
        kinds = np.array(
            [indices.setdefault(material, len(indices)) for material in media], dtype=np.int64
        )
        steps, sigmas = np.array([0.0, *thickness]), np.array(roughness, float)
        steps[steps < _NEGLIGIBLE_LENGTH] = 0
        sigmas[sigmas < _NEGLIGIBLE_LENGTH] = 0
        is_plain = bool(steps[1:].all() and (kinds[1:] != kinds[:-1]).all())
        return cls(
            materials=tuple(indices),
            kinds=kinds,
            depths=steps.cumsum(),
            roughness=sigmas,
            thickness=steps[1:],
            is_rough=bool(sigmas.any()),
            is_plain=is_plain,
        )

    def split_by(self, labels: IndexArray) -> tuple["Layout", IndexArray]:
        """Return a layout that tells media of one material apart where their labels differ.

        `labels` has an integer for each medium. The second result is the label of each new kind.
        """
        of_kinds = np.empty(len(self.materials), np.int64)
        of_kinds[self.kinds] = labels
        if (of_kinds[self.kinds] == labels).all():  # each material has only one label
            return self, of_kinds
        pairs, kinds = np.unique(np.column_stack([self.kinds, labels]), axis=0, return_inverse=True)
        materials = tuple(self.materials[kind] for kind in pairs[:, 0])
        is_plain = bool(self.thickness.all() and np.diff(kinds.ravel()).all())
        split = self._replace(materials=materials, kinds=kinds.ravel(), is_plain=is_plain)
        return split, pairs[:, 1]
