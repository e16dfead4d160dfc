"""Every layout of a map gives the same counts on the same axes, or else an error."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import approx

import grazer as gz
from grazer.units import mm, ns

V, T = np.linspace(-3, 4, 8), np.linspace(11, 25, 8)  # square, so that only the file tells the axes
COUNTS = np.random.default_rng(0).poisson(30, (8, 8))
UNITS = {"velocity": "mm/s", "time": "ns"}
BINS = {"velocity": ("-3.5 mm/s", "4.5 mm/s", 8), "time": ("10 ns", "26 ns", 8)}
V_GRID, T_GRID = np.meshgrid(V, T, indexing="ij")
POINTS = np.random.default_rng(1).permutation(np.c_[V_GRID.ravel(), T_GRID.ravel(), COUNTS.ravel()])
EVENTS = POINTS[:, :2].repeat(POINTS[:, 2].astype(int), axis=0)
EVENTS = EVENTS + np.random.default_rng(2).uniform(-1, 1, EVENTS.shape) * [0.4999, 0.9999]


def check(found, counts=COUNTS, v=V, t=T):
    assert found.signal.dims == ("velocity", "time")
    assert found.counts.values.tolist() == counts.tolist()
    assert abs(found.velocity.values / mm - v).max() < 1e-9
    assert found.time.values == approx(t * ns)
    assert found.time.bin_width == approx((t[1] - t[0]) * ns)
    assert found.velocity.bin_width == approx((v[1] - v[0]) * mm)


def framed(corner, down, across, matrix, separator=","):
    rows = [[corner, *across], *([x, *row] for x, row in zip(down, matrix, strict=True))]
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.fixture
def written(tmp_path):
    def write(content):
        file = tmp_path / "map"
        if isinstance(content, str):
            file.write_text(content)
        else:
            with file.open("wb") as stream:
                np.savez(stream, **content) if isinstance(content, dict) else np.save(
                    stream, content
                )
        return file

    return write


def table(heading, rows):
    return "\n".join([heading, *(" ".join(map(str, row)) for row in rows)])


BY_VELOCITY, BY_TIME = UNITS | {"rows": "velocity"}, UNITS | {"rows": "time"}
CENTRES = {"from": "11 ns", "to": "25 ns", "points": 8}
EDGES = {"from": "-3.5 mm/s", "to": "4.5 mm/s", "bins": 8}
V_EDGES, T_EDGES = np.linspace(-3.5, 4.5, 9), np.linspace(10, 26, 9)
GOOD = {
    "empty corner": (framed("", V, T, COUNTS), BY_VELOCITY),
    "no corner": (framed("", T, V, COUNTS.T, " "), BY_TIME),
    "gnuplot": (framed(8, V, T, COUNTS, "\t"), BY_VELOCITY),
    "named corner": ("Run 7\n" + framed(r"time (ns) \ v (mm/s)", T, V, COUNTS.T, " "), {}),
    "decimal commas": (framed("", V, T, COUNTS, ";").replace(".", ","), BY_VELOCITY),
    "falling": (framed("", V[::-1], T[::-1], COUNTS[::-1, ::-1]), BY_VELOCITY),
    "ranges": (table("", COUNTS.T), {"velocity": EDGES, "time": CENTRES, "rows": "time"}),
    "one axis": (table("", np.c_[T, COUNTS.T]), {"velocity": V * mm, "time": "ns"}),
    "points": (table("v_mm/s t_ns counts", POINTS), {}),
    "points by number": (table("", POINTS[:, ::-1]), UNITS | {"columns": [3, 2, 1]}),
    "npy": (COUNTS, {"velocity": V * mm, "time": CENTRES, "rows": "velocity"}),
    "npz": ({"t": T, "v": V, "data": COUNTS.T}, BY_TIME),
    "npz of edges": ({"time_edges": T_EDGES, "v": V, "counts": COUNTS}, BY_VELOCITY),
    "npz by name": (
        {"a": T / 1e3, "b": V, "c": COUNTS, "d": COUNTS.T},
        BY_VELOCITY | {"time": "us", "columns": ["b", "a", "c"]},
    ),
    "events": (table("time (ns) velocity (mm/s)", EVENTS[:, ::-1]), {"bins": BINS}),
    "events by number": (EVENTS, UNITS | {"bins": BINS, "columns": [1, 2]}),
    "records": (np.rec.fromarrays(EVENTS.T, names="velocity,time"), UNITS | {"bins": BINS}),
}


@pytest.mark.parametrize("layout", GOOD)
def test_each_layout_gives_the_same_map(written, layout):
    content, keys = GOOD[layout]
    check(gz.read_map(written(content), **keys))


def test_data_in_memory():
    check(gz.read_map({"velocity": EVENTS[:, 0] * mm, "time": EVENTS[:, 1] * ns}, bins=BINS))
    check(gz.read_map(pd.DataFrame(POINTS, columns=["v (mm/s)", "t (ns)", "counts"])))
    coords = {"time": ("time", T, {"units": "ns"}), "velocity": V * mm}
    labelled = xr.DataArray(COUNTS.T, coords, ("time", "velocity"))
    check(gz.read_map(labelled))
    check(gz.read_map(labelled.T))
    check(gz.read_map(COUNTS[:, :5].T, velocity=V * mm, time=T[:5] * ns), COUNTS[:, :5], t=T[:5])
    with pytest.warns(gz.ValidityWarning, match="read as edges"):
        check(gz.read_map(COUNTS, velocity=V_EDGES * mm, time=T_EDGES * ns, rows="velocity"))


def test_nexus_states_the_units_and_the_order_of_the_axes(tmp_path):
    with h5py.File(file := tmp_path / "map.h5", "w") as root:
        group = root.create_group("entry/data")
        group["counts"], group["delay"], group["drive"] = COUNTS.T, T, V * mm
        group["delay"].attrs["units"], group["drive"].attrs["units"] = "ns", "m/s"
        group.attrs["axes"] = ["delay", "drive"]
    check(gz.read_map(file, columns=["velocity=entry/data/drive"]))
    with pytest.raises(gz.InputError, match="has one time to a row"):
        gz.read_map(file, columns=["drive"], rows="velocity")
    with pytest.raises(gz.InputError, match="is in m/s, not in mm/s"):
        gz.read_map(file, columns=["drive"], velocity="mm/s")


RANGES = {"velocity": EDGES, "time": CENTRES, "rows": "velocity"}
FRAMED, HOLE = framed("", V, T, COUNTS), np.where(np.eye(8), np.nan, COUNTS)
BAD = [
    (FRAMED, UNITS, "which axis runs down"),
    (framed("time (ns)", V, T, COUNTS), UNITS, "which axis runs down"),
    (FRAMED, {"rows": "velocity"}, "does not state the unit"),
    (FRAMED, BY_VELOCITY | {"time": "s"}, "typical time"),
    (FRAMED, RANGES, "axes do not match.* 9 rows and 9 columns"),
    (FRAMED, BY_VELOCITY | {"velocity": np.arange(8) * mm}, "seems to be an axis"),
    (FRAMED[:-3], BY_VELOCITY, "line 9: this is not a row of 9"),
    (FRAMED.replace("11.0,", "", 1).replace("13.0,", "", 1), BY_VELOCITY, "line 1: this is not"),
    (FRAMED.replace("13.0", "nan"), BY_VELOCITY, "first row has a missing value"),
    (FRAMED.replace("25.0", "27.0"), BY_VELOCITY, "not evenly spaced"),
    (framed("", range(8), range(8), COUNTS), BY_VELOCITY, "counts channels"),
    (table("", COUNTS), BY_VELOCITY, "neither rises nor falls"),
    (COUNTS, RANGES | {"time": T_EDGES * ns}, "axes do not match"),
    (COUNTS[:5], RANGES | {"velocity": V[:5] * mm, "rows": "time"}, "axes do not match"),
    (COUNTS, RANGES | {"velocity": V}, "Did you mean"),
    (COUNTS, RANGES | {"time": {"from": "1 ns", "to": "9 ns"}}, "centres of the first"),
    (COUNTS / 7, RANGES, "neither raw counts"),
    (COUNTS, RANGES | {"signal": "R"}, "linear signal with errors"),
    (HOLE, RANGES, "no value or no exposure at -3 mm/s and 11 ns"),
    (COUNTS, RANGES | {"exposure": [1, 2]}, "2 values for 8 velocities"),
    (COUNTS, RANGES | {"drive": "sinusoidal"}, "largest velocity"),
    (COUNTS, RANGES | {"drive": "sinusoidal 2 mm/s"}, "counts beyond"),
    (COUNTS, RANGES | {"drive": "sinusoidal 5 mm/s", "exposure": V + 9}, "given twice"),
    (table("v t counts", POINTS[1:]), UNITS, "each pair exactly once"),
    (table("v t counts", POINTS), UNITS | {"columns": ["t", "v"]}, "cannot be the velocity"),
    (table("v t counts", POINTS), UNITS | {"bins": BINS}, "no single photons"),
    (table("v t", EVENTS), UNITS, "give bins"),
    (EVENTS, UNITS | {"bins": BINS}, "which is the velocity"),
    (table("v t", EVENTS), UNITS | {"bins": BINS, "time": "ps"}, "No event"),
    (table("v t", EVENTS), UNITS | {"bins": {"time": BINS["time"]}}, "bins in velocity"),
]


@pytest.mark.parametrize(("content", "keys", "words"), BAD, ids=[case[2] for case in BAD])
def test_what_is_unclear_or_does_not_match_is_refused(written, content, keys, words):
    with pytest.raises(gz.InputError, match=words):
        gz.read_map(written(content), **keys)


def test_axes_that_seem_swapped_give_a_warning(written):
    with pytest.warns(gz.ValidityWarning, match="not swapped"):
        gz.read_map(written(FRAMED), **BY_TIME)


def test_joined_bins_keep_the_counts_the_centres_and_the_scale():
    with pytest.warns(gz.ValidityWarning, match="highest time are dropped: 2"):
        found = gz.read_map(COUNTS, **RANGES, rebin={"velocity": 2, "time": 3})
    sums = COUNTS[:, :6].reshape(4, 2, 2, 3).sum(axis=(1, 3))
    check(found, sums, np.array([-2.5, -0.5, 1.5, 3.5]), np.array([13, 19]))
    assert found.signal.values == approx(sums / 6)
    assert found.error.values == approx(sums**0.5 / 6)


def test_exposure_and_errors_follow_the_order_of_the_file():
    dwell, axes = np.arange(1.0, 9), {"velocity": V[::-1] * mm, "time": T * ns}
    found = gz.read_map(COUNTS[::-1].T, **axes, rows="time", exposure=dwell[::-1])
    assert found.signal.values == approx(COUNTS / dwell[:, None])
    arrays = axes | {"rate": COUNTS[::-1].T / 7, "error": COUNTS[::-1].T / 70, "dwell": dwell[::-1]}
    found = gz.read_map(arrays, rows="time")
    assert found.error.values == approx(COUNTS / 70 / dwell[:, None])
    assert "counts" not in found


def test_a_sinusoidal_drive_is_noticed_and_allowed_for():
    rng = np.random.default_rng(3)
    events = {"v": 9.5 * mm * np.sin(rng.uniform(0, 2 * np.pi, 200_000))}
    events["t"] = rng.uniform(10, 26, 200_000) * ns
    bins = {"velocity": ("-10 mm/s", "10 mm/s", 20), "time": ("10 ns", "26 ns", 2)}
    with pytest.warns(gz.ValidityWarning) as caught:
        gz.read_map(events, bins=bins)
    assert "do not fill" in str(caught[0].message) and "dwells longer" in str(caught[1].message)
    found = gz.read_map(events, bins=bins, drive="sinusoidal 9.5 mm/s")
    assert abs((found.signal - 5000) / found.error).max() < 3.5


def test_the_ticks_of_a_clock_give_no_stripes_and_no_shift():
    v, t = (x.ravel() for x in np.meshgrid(V.repeat(3) * mm, np.arange(300) * 0.1 * ns))

    def binned(count):
        bins = {"time": ("10 ns", "26 ns", count)}
        return gz.read_map({"v": v, "t": t}, bins=bins, drive="stepped")

    found = binned(40)  # every edge lies on a tick
    assert (found.counts == 12).all()
    assert found.time.values[0] == approx(10.15 * ns)  # the mean of 10.0, 10.1, 10.2 and 10.3
    assert "bin_width" not in found.velocity.attrs
    assert binned(7).signal.values == approx(np.full((8, 7), 3 * 160 / 7))
    with pytest.raises(gz.InputError, match="stripes"):
        binned(64)


@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("remark", ["", "# the ring was refilled\n"])
def test_a_long_list_of_events_is_read_to_its_end(tmp_path, separator, remark):
    rows = "".join(f"{v:.6f}{separator}{t:.6f}\n" for v, t in EVENTS)
    heading = f"velocity (mm/s){separator}time (ns)\n"
    (file := tmp_path / "events.dat").write_text(heading + rows * 2 + remark + rows)
    check(gz.read_map(file, bins=BINS), 3 * COUNTS)
    file.write_text(heading + rows * 2 + f"1.5{separator}1x.2\n" + rows)
    with pytest.raises(gz.InputError, match=f"line {2 * len(EVENTS) + 2}"):
        gz.read_map(file, bins=BINS)
