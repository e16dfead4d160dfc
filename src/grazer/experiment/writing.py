"""From a stack, a beam and a pulse back to a document."""

import hashlib
import io

import numpy as np

from grazer._base.quantity import exact
from grazer.errors import InputError
from grazer.experiment import schema
from grazer.experiment.schema import Data
from grazer.light.beam import ApertureBeam, Beam, GaussianBeam
from grazer.light.pulse import AnyPulse, SampledPulse, SasePulse
from grazer.light.tabulated import tabulate
from grazer.light.wavefront import SampledBeam, SpectrumBeam
from grazer.sample.material import Material
from grazer.sample.stack import Stack, same_formula
from grazer.sample.transition import transitions


def _table(source: object, table: type[schema.Table], keys: str) -> Data:
    """Those attributes of `source` that are set, with their units."""
    data: Data = {}
    for key in keys.split():
        value, dimension = getattr(source, key, None), schema.dimension(table, key)
        if value is None or (
            key in ("chirp", "astigmatism", "distance", "roughness") and not value
        ):
            continue
        if dimension:
            value = (
                [exact(one, dimension) for one in value]
                if isinstance(value, tuple)
                else exact(value, dimension)
            )
        data[key] = value
    return data


def _is_default(material: Material) -> bool:
    try:
        return material == Material(material.name)
    except InputError:
        return False


def sample(stack: Stack) -> Data:
    names: dict[Material, str] = {}
    tables: Data = {}
    lines: Data = {}
    for material in stack._arrays.materials:
        name = material.name
        while any(name == other or same_formula(name, other) for other in names.values()):
            name += "'"
        names[material] = name
        if name == material.name and _is_default(material):
            continue
        tables[name] = _table(
            material, schema.MaterialTable, "formula density enrichment delta beta"
        )
        if line := material.transition:
            tables[name].update(transition=line.name, lamb_moessbauer=material.lamb_moessbauer)
            if line not in transitions():
                keys = "energy width alpha spin_ground spin_excited multipole dipole element source"
                table = _table(line, schema.TransitionTable, keys)
                if lines.setdefault(line.name, table) != table:
                    raise InputError(
                        f"Two different transitions are named {line.name!r}. Rename one."
                    )
    data = {
        "substrate": names[stack.substrate],
        "substrate_roughness": stack.substrate_roughness
        and exact(stack.substrate_roughness, "length"),
        "sample_length": stack.length and exact(stack.length, "length"),
        "materials": tables,
        "transitions": lines,
    }
    layers = [
        {
            "material": names[layer.material],
            **_table(layer, schema.LayerTable, "thickness roughness"),
        }
        for layer in stack.layers
    ]
    return {"layers": layers} | {key: value for key, value in data.items() if value}


def attachment_name(role: str, content: bytes) -> str:
    """A name that only this content has, so that saving it can overwrite nothing."""
    suffix = "npy" if content.startswith(b"\x93NUMPY") else "ort" if role == "orso" else "csv"
    return f"{role}-{hashlib.sha256(content).hexdigest()[:10]}.{suffix}"


def _npy(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def beam(source: Beam) -> tuple[Data, dict[str, bytes]]:
    keys = " ".join(schema.BeamTable.model_fields).replace(" fwhm divergence", "")
    shapes = {
        GaussianBeam: "gaussian",
        ApertureBeam: "aperture",
        SampledBeam: "sampled",
        SpectrumBeam: "spectrum",
    }
    data = {"shape": shapes[type(source)], **_table(source, schema.BeamTable, keys)}
    if not isinstance(source, SampledBeam | SpectrumBeam):
        return data, {}
    content = _npy(source.wavefront if isinstance(source, SampledBeam) else tabulate(source))
    return data | {"file": attachment_name("beam", content)}, {"beam": content}


def pulse(source: AnyPulse) -> tuple[Data, dict[str, bytes]]:
    keys = "shape energy photons duration bandwidth relative_bandwidth chirp shots seed"
    data = _table(source, schema.PulseTable, keys)
    if not isinstance(source, SampledPulse):
        return data | ({"shape": "sase"} if isinstance(source, SasePulse) else {}), {}
    rows = zip(source.time.tolist(), source.amplitude.tolist(), strict=True)
    content = "".join(
        ["time (s),re,im\n", *(f"{t!r},{a.real!r},{a.imag!r}\n" for t, a in rows)]
    ).encode()
    return data | {"shape": "sampled", "file": attachment_name("pulse", content)}, {
        "pulse": content
    }
