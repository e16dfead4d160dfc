"""The names that a fit knows: keys of the sample, of one scan's sample, and of the instruments."""

import functools
import re
from collections.abc import Sequence

from grazer._base.inputs import keys_of
from grazer.beam_path.path import line_of
from grazer.errors import InputError
from grazer.fitting.measurement import NOT_VARIED, Measurement, axis_of, check_bears_on
from grazer.parameters.paths import Parameter, Path, Section, input_keys
from grazer.parameters.setup import Setup, parameters
from grazer.sample.detuning import in_widths

_INSTRUMENT = Section(keys_of(Measurement))
_OF_SCAN = re.compile(r"(?:scans\[(\d{1,4})\]\.)?(.+)", re.DOTALL)
_OF_SCANS = re.compile(r"scans\[(\d{0,4}):(\d{0,4})\]\.(.+)", re.DOTALL)
# The first of a path's `tables`, for a name of the user's own such as "period".
OWN = "own"


def is_own_name(name: object) -> bool:
    """Return whether this is a plain word that is no key of a sample or an instrument."""
    known = {*input_keys().keys, *keys_of(Measurement), "scans", "pi"}
    return isinstance(name, str) and name.isidentifier() and name not in known


def scan_of(path: Path) -> int | None:
    """Return the number of the scan whose sample alone this path changes, or else None."""
    return int(path.tables[1]) if path.top == "scans" and len(path.tables) > 2 else None


def in_sample(path: Path) -> Path | None:
    """Return the path within a sample, or None if it is an instrument's or the user's own."""
    if scan_of(path) is not None:
        return path._replace(tables=path.tables[3:])
    return None if path.top in ("scans", OWN) else path


def _instrument_path(
    name: str, key_name: str, number: int, setup: Setup, measurement: Measurement
) -> Path:
    """Return the path of a key of this scan's instrument, which the user has called `name`."""
    keys = keys_of(Measurement)
    if (key := keys.get(key_name)) is None or key.allowed is None or key_name in NOT_VARIED:
        varied = [other for other in keys if keys[other].allowed and other not in NOT_VARIED]
        raise InputError(
            f"{name} cannot be varied. These parameters of a scan can: {', '.join(varied)}."
        )
    check_bears_on(measurement, key_name, setup.elements)
    if key.is_in_widths:
        reader = functools.partial(in_widths, line=line_of(setup.stack, setup.elements, None))
        key = key._replace(allowed=key.allowed._replace(reader=reader))
    return Path(("scans", number), key_name, None, key, _INSTRUMENT)


def _paths(name: str, setup: Setup, measurements: Sequence[Measurement]) -> tuple[Path, ...]:
    """Return the paths of a name without commas. Only a slice has several."""
    if sliced := _OF_SCANS.fullmatch(name):
        first, stop = (int(end) if end else None for end in sliced.groups()[:2])
        if not (numbers := range(len(measurements))[first:stop]):
            raise InputError(f"{name} selects none of the {len(measurements)} scans.")
        names = (f"scans[{number}].{sliced[3]}" for number in numbers)
        return tuple(path for own in names for path in _paths(own, setup, measurements))
    found = _OF_SCAN.fullmatch(name)
    scan, rest = found.groups() if found else (None, name)
    word = re.split(r"[.\[]", rest)[0]
    if scan is not None and int(scan) >= len(measurements):
        raise InputError(
            f"{name} cannot be varied. There are {len(measurements)} scans, numbered from 0."
        )
    if word in keys_of(Measurement) or (scan is not None and word not in input_keys().keys):
        if scan is None and len(measurements) > 1:
            raise InputError(f"Each scan has its own {rest}. Say which, as in scans[0].{rest}.")
        number = int(scan or 0)
        return (_instrument_path(name, rest, number, setup, measurements[number]),)
    paths = parameters([rest], setup)[0].paths
    if any(path.top in ("beam", "pulse") for path in paths):
        raise InputError(f"A fit has no {name}. Vary a key of the scan, such as angle_offset.")
    sees_path = any(axis_of(x) != "angle" or x.quantity == "delayed" for x in measurements)
    if not sees_path and any(path.top == "path" for path in paths):
        raise InputError(
            f"A scan against angle depends only on the stack, so it cannot determine {name}. Add a "
            "spectrum."
        )
    if scan is None:
        return paths
    return tuple(
        path._replace(tables=("scans", int(scan), "sample", *path.tables)) for path in paths
    )


def parameter_of_fit(name: str, setup: Setup, measurements: Sequence[Measurement]) -> Parameter:
    """Return the parameter of this name: keys of the sample, or one key of some instruments."""
    parts = (part.strip() for part in str(name).split(","))
    paths = tuple(path for part in parts for path in _paths(part, setup, measurements))
    of_instruments = [path.name for path in paths if in_sample(path) is None]
    if of_instruments and of_instruments != [paths[0].name] * len(paths):
        raise InputError(
            f"{name}: an instrument's key can only be tied to the same key of another."
        )
    if len({path.key.dimension for path in paths}) > 1:
        raise InputError(f"{name}: parameters that are tied need the same kind of unit.")
    return Parameter(name, paths)
