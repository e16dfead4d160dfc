"""Fits of each kind of nuclear signal. The data come from `signal_twin`, not from a fit's model."""

import numpy as np
import pytest
import signal_cases as cases
import signal_twin as twin
from cases import approx
from signal_cases import ANGLE, ANGLES, APD, FOIL, PLAIN, SPEEDS, TIMED, TIMES
from signal_twin import LINE, SPACING

import grazer as gz
from grazer.fitting.problem import Problem
from grazer.fitting.unknowns import Unknowns
from grazer.units import deg, keV, mm, mrad, ns, um

pytestmark = pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")

PEAK = 1e5  # counts, whose errors are 0.3 %


def curves(path, scans, **values):
    """Return the exact and the quick curves of the scans, at these values of their keys."""
    values = values or {"scans[0].scale": 1.0}
    vary = {name: (value / 2, value * 1.5) for name, value in values.items()}
    problem, middle = Problem(Unknowns(path, scans, vary)), np.full((1, len(vary)), 0.5)
    quick = [curve[0] for _, curve in problem._quick(middle)]
    problem.refine(2)
    return [curve[0] for curve in problem.curves(middle, True)], quick


def ones(bins=(), **axes):
    return twin.scan_of_counts(np.ones([len(axis) for axis in axes.values()]), bins, **axes)


@pytest.mark.parametrize("make", cases.CASES)
def test_each_signal_gives_back_its_known_values(make):
    case = make()
    scale = PEAK / case.mean.max()
    with cases.short_search():
        found, truth = case.fit(scale * case.mean, scale)  # with no noise
    for name, value in truth.items():
        assert abs(found.values[name] - value) < 0.2 * found.errors[name] < 0.01 * abs(value)
    assert abs(found.curves[0].residual).max() < 0.2
    assert found.curves[0].model.dims == tuple(case.axes)


def test_a_map_may_be_transposed_and_is_cut_to_whole_bins():
    case = cases.drive_map()
    scan = twin.scan_of_counts(1e3 * case.mean, case.bins, **case.axes)
    turned = scan.transpose().isel(velocity=slice(None, None, -1)).assign(exposure=1.0)
    detector = gz.Detector((22 * ns, 172 * ns), resolution=APD.resolution)
    keys = {"detector": detector, "within": ("-1 mm/s", "3 mm/s")}
    measurement = gz.Measurement(turned, **case.keys | keys)
    vary = {"scale": (1e2, 1e4)}
    found = gz.fit([cases.SHIFTED, FOIL], measurement, vary=vary, progress=False)
    assert found.curves[0].model.values == approx(1e3 * case.mean[4:, 1:-1], rel=5e-3)
    assert found.curves[0].quantity == "delayed counts"
    assert repr(measurement) == "<Measurement of 216 points against velocity and time>"


def test_maps_at_two_angles_share_a_model_and_keep_their_own_curves():
    case = cases.drive_map()
    scans = [case.measurement(case.mean, angle=angle) for angle in (4 * mrad, ANGLE)]
    (other, own), _ = curves([cases.SHIFTED, FOIL], scans)
    assert own == approx(case.mean.ravel(), rel=5e-3) and other[0] < own[0] / 2


def test_nuclear_reflectivity_passes_through_the_whole_path():
    speed, angles = -0.3 * mm, ANGLES[::4]
    foil = twin.transmission(FOIL, speed)
    rates = [twin.histogram(twin.reflection(PLAIN, x)[:, 0, 0] * foil, 2 * ns) for x in angles]
    mean = 1e4 * twin.integrals(np.array(rates), APD.window)[:, 0]
    scan = twin.scan_of_counts(mean, angle=angles).drop_attrs()  # it needs no photon energy
    measurement = gz.Measurement(scan, quantity="delayed", velocity=speed, **TIMED)
    found = gz.fit([PLAIN, FOIL], measurement, vary={"scale": (1e3, 1e5)}, progress=False)
    assert found.curves[0].model.values == approx(mean, rel=1e-3)
    assert found.curves[0].quantity == "nuclear reflectivity"


def test_a_spread_of_thickness_acts_on_spectra_yields_and_rough_curves():
    detunings = SPEEDS * twin.WIDTHS_PER_SPEED
    change, spread = twin.index_change(PLAIN, detunings), {"thickness_spread": "2 %"}
    parts = [
        (share, twin.parratt(PLAIN, ANGLE, change, 1 + 0.02 * x)) for x, share in twin.gaussian(41)
    ]
    scans = [
        gz.Measurement(ones(velocity=SPEEDS), quantity=quantity, angle=ANGLE, **spread)
        for quantity in ("reflectivity", "electrons")
    ]
    (reflected, electrons), _ = curves(PLAIN, scans)
    assert reflected == approx(sum(share * abs(r) ** 2 for share, (r, _) in parts), rel=3e-3)
    absorbed = sum(share * own for share, (_, own) in parts)
    assert electrons == approx(twin.CONVERTED * absorbed, rel=3e-3)
    text, angles = (
        "[W {} nm rough 0.2 nm / Si {} nm rough 0.2 nm] x 8 / Si",
        20 * ANGLES - 50 * mrad,
    )
    mean = sum(
        share
        * gz.reflectivity(
            text.format(1 + 0.02 * x, 2 + 0.04 * x), LINE.energy, angles, roughness="profile"
        ).values
        for x, share in twin.gaussian(31)
    )
    (rough,), _ = curves(text.format(1, 2), [gz.Measurement(ones(angle=angles), **spread)])
    assert rough == approx(mean, rel=3e-3)


def test_a_dead_time_is_modelled_from_the_counting_time():
    counts, case, scale = cases.through_dead_time(100_000, np.random.default_rng(0))
    with cases.short_search():
        found, truth = case.fit(counts, scale)
        plain, _ = case.fit(counts, scale, counting_time=None, prompt_photons=0)
    for name, value in truth.items():
        assert abs(found.values[name] - value) < 3 * found.errors[name] < 0.1 * value
    assert found.reduced_chi2 < 1.5 and plain.reduced_chi2 > 50
    assert "dead time" in " ".join(plain.warnings) and "dead time" not in " ".join(found.warnings)
    assert "non-paralysable" in " ".join(found.assumptions)


def test_the_dead_time_takes_its_own_share_at_each_angle():
    random, pulses, angles, counts = np.random.default_rng(0), 50_000, ANGLES[3:12:2], []
    for angle in angles:
        r = twin.reflection(PLAIN, angle)[:, 0, 0]
        photons = 0.2 * twin.histogram(r) * twin.STEP / LINE.lifetime
        photons[0] /= 2
        delays = twin.counter(photons + 5e-4, abs(r[-1]) ** 2, pulses, cases.DEAD_TIME, random)
        counts.append(((delays > 4 * ns) & (delays < 180 * ns)).sum())
    keys = {"detector": cases.SLOW_APD, "spacing": SPACING, "background": pulses * 5e-4 * 352}
    scan = twin.scan_of_counts(counts, angle=angles)
    scans = [
        gz.Measurement(scan, quantity="delayed", scale=0.2 * pulses, **keys, **rate)
        for rate in ({"counting_time": pulses * SPACING, "prompt_photons": 1}, {})
    ]
    (modelled, ideal), _ = curves(PLAIN, scans, **{"scans[0].scale": 0.2 * pulses})
    assert abs((modelled - counts) / np.sqrt(counts)).max() < 3 and (ideal / counts).max() > 1.3


def test_the_dead_time_acts_on_each_velocity_of_a_drive():
    random, pulses, edges, counts = np.random.default_rng(0), 20_000, cases.EDGES, []
    speeds, r = (np.arange(12) - 5.5) / 6 * mm, twin.reflection(PLAIN, ANGLE)[:, 0, 0]
    for speed in speeds:
        photons = twin.histogram(r * twin.transmission(FOIL, speed)) * twin.STEP / LINE.lifetime
        photons[0] /= 2
        delays = twin.counter(photons, 0, pulses, cases.DEAD_TIME, random)
        counts.append(np.histogram(delays, edges)[0])
    keys, scale = (
        {"angle": ANGLE, "detector": cases.SLOW_APD, "spacing": SPACING},
        pulses * cases.BIN,
    )
    whole = twin.scan_of_counts(counts, ["time"], velocity=speeds, time=TIMES)
    summed = twin.scan_of_counts(np.sum(counts, axis=0), ["time"], time=TIMES)
    scans = [
        gz.Measurement(whole, counting_time=pulses * SPACING, **keys),
        gz.Measurement(
            summed,
            counting_time=12 * pulses * SPACING,
            velocities=(-mm, mm),
            scale=12 * scale,
            **keys,
        ),
    ]
    for scan, model in zip(
        (whole, summed), curves([PLAIN, FOIL], scans, **{"scans[0].scale": scale})[0], strict=True
    ):
        assert np.mean((scan.counts.values.ravel() - model) ** 2 / model) < 1.5


SPLIT = cases.cavity(gz.Site("33 T", (1, 2, 0.5)))
MAGNETIC = gz.Foil(gz.Material("57Fe", sites=[gz.Site("20 T", (0, 1, 1))]), um / 2, velocity="scan")


@pytest.mark.parametrize(
    ("path", "axes", "keys"),
    [
        (SPLIT, {"angle": ANGLES}, {"quantity": "delayed", "analyzer": "p", **TIMED}),
        ([FOIL, SPLIT], {"velocity": SPEEDS[::3], "time": TIMES}, {"angle": ANGLE}),
        (
            [SPLIT, MAGNETIC, gz.Polarizer("45 deg")],
            {"velocity": SPEEDS[::3]},
            {"angle": ANGLE, "polarization": "circular+", "detector": APD},
        ),
        (
            ["Pt 9 nm / Si", FOIL],
            {"angle": ANGLES},
            {"quantity": "delayed", "velocity": 0, **TIMED},
        ),
        ("57Fe 1 um / Si", {"time": TIMES}, {"is_foil": True, **TIMED}),
    ],
)
def test_the_drafts_of_a_search_are_close_to_the_exact_curves(path, axes, keys):
    (exact,), (quick,) = curves(path, [gz.Measurement(ones(**axes), **keys)])
    assert 0 < abs(quick - exact).max() < 0.03 * exact.max()


MAP, BY_ANGLE = ones(velocity=SPEEDS, time=TIMES), ones(angle=ANGLES)
BY_TIME, BY_SPEED = ones(time=TIMES), ones(velocity=SPEEDS)
IN_NANOSECONDS = BY_TIME.assign_coords(time=("time", TIMES, {"bin_width": 8}))
NUCLEAR, ELECTRONS = {"quantity": "delayed", **TIMED}, {"quantity": "electrons"}
AT, SLOW = {"angle": ANGLE}, {"angle": ANGLE, "detector": cases.SLOW_APD, "counting_time": 1}


@pytest.mark.parametrize(
    ("path", "scan", "keys", "varied", "words"),
    [
        (PLAIN, MAP, AT, "scale", 'need a foil with velocity="scan"'),
        (PLAIN, BY_SPEED, NUCLEAR | AT, "scale", 'need a foil with velocity="scan"'),
        (PLAIN, ones(angle=ANGLES, time=TIMES), {}, "scale", "this one has angle and time"),
        (PLAIN, MAP.drop_vars("time"), AT, "scale", "no values for its axis time"),
        (PLAIN, MAP.assign(error=("x", [1.0])), AT, "scale", "axes of error.*do not match"),
        (PLAIN, IN_NANOSECONDS, AT, "scale", "more than the step"),
        (PLAIN, MAP, ELECTRONS, "scale", "cannot be fitted against velocity and time"),
        (PLAIN, BY_ANGLE, {"quantity": "electron"}, "scale", "electrons"),
        (PLAIN, BY_ANGLE, TIMED, "scale", 'unless it has quantity="delayed"'),
        (PLAIN, BY_ANGLE, {"quantity": "delayed"}, "scale", "detector with a window"),
        (PLAIN, BY_ANGLE.assign_attrs(photon_energy=8 * keV), NUCLEAR, "scale", "is not that of"),
        ("Pt 5 nm / Si", BY_ANGLE, NUCLEAR, "scale", "No layer of the stack is resonant"),
        (PLAIN, BY_ANGLE, NUCLEAR, "time_offset", "no effect"),
        (PLAIN, BY_ANGLE, NUCLEAR, "shift", "unless the beam path has a foil"),
        (PLAIN, BY_ANGLE, NUCLEAR | {"beam_height": mm}, "scale", "sample's length"),
        ([PLAIN, FOIL], BY_ANGLE, NUCLEAR, "scale", "Give the scan that velocity"),
        (PLAIN, BY_TIME, AT | {"velocity": 0}, "scale", "unless the beam path has a foil"),
        ([PLAIN, FOIL], BY_TIME, AT | {"velocities": (mm, 0)}, "scale", "lowest and a highest"),
        ([PLAIN, FOIL], BY_TIME, AT | {"velocities": (0, mm)}, "velocity", "place of velocities"),
        ([PLAIN, FOIL], MAP, AT | {"velocity": mm}, "scale", "no effect"),
        ([PLAIN, FOIL], BY_SPEED, AT | {"quantity": "reflectivity"}, "scale", "how fast"),
        (PLAIN, BY_ANGLE, ELECTRONS, "source", "unless it states the source's velocity"),
        (PLAIN, BY_ANGLE, ELECTRONS | {"analyzer": "p"}, "scale", "no effect on conversion"),
        (PLAIN, BY_SPEED, ELECTRONS | TIMED | AT, "scale", "no effect on conversion"),
        ([FOIL, PLAIN], BY_SPEED, ELECTRONS | AT, "scale", "Start the beam path with the stack"),
        (SPLIT, BY_SPEED, ELECTRONS | {"angle": 90 * deg}, "scale", "only at grazing angles"),
        (FOIL, BY_TIME, {"velocity": 0}, "thickness_spread", "to its gz.Foil"),
        (PLAIN, BY_TIME, AT | TIMED | {"counting_time": 1}, "scale", "with a dead_time"),
        (PLAIN, BY_TIME, SLOW, "scale", "spacing"),
        (PLAIN, BY_TIME[["signal", "error"]], SLOW | {"spacing": SPACING}, "scale", "raw counts"),
        (PLAIN, BY_TIME.drop_isel(time=3), SLOW | {"spacing": SPACING}, "scale", "uneven"),
        (PLAIN, BY_TIME, AT, "prompt_photons", "unless it has a counting_time"),
    ],
)
def test_bad_input_is_refused_before_the_search(path, scan, keys, varied, words):
    steps = []
    with pytest.raises(gz.InputError, match=words):
        measurement = gz.Measurement(scan, **keys)
        gz.fit(path, measurement, vary={varied: (0, 1e-3)}, progress=lambda *x: steps.append(x))
    assert not steps


def test_counts_in_channels_need_is_binned_and_a_fit_says_so():
    case = cases.at_one_velocity()
    scale = PEAK / case.mean.max()
    as_points = case._replace(bins=())
    with cases.short_search():
        found, truth = as_points.fit(scale * case.mean, scale, is_binned=True)
        unstated, _ = as_points.fit(scale * case.mean, scale)
        stated, _ = as_points.fit(scale * case.mean, scale, is_binned=False)
    assert abs(found.values["scale"] - truth["scale"]) < 0.2 * found.errors["scale"]
    assert abs(unstated.values["scale"] - truth["scale"]) > found.errors["scale"]
    warned = ["is_binned" in " ".join(fit.warnings) for fit in (found, unstated, stated)]
    assert warned == [False, True, False]


def test_is_binned_needs_even_channels_but_allows_a_gap():
    times = np.arange(20, 60.0)
    gapped = gz.Measurement(ones(time=np.delete(times, [7, 8]) * ns), is_binned=True)
    assert gapped.scan.time.bin_width == approx(1 * ns)
    with pytest.raises(gz.InputError, match="channels of one width"):
        gz.Measurement(ones(time=times**2 * ns), is_binned=True)
    with pytest.raises(gz.InputError, match="only to a scan against time or velocity"):
        gz.Measurement(ones(angle=ANGLES), is_binned=True)


@pytest.mark.parametrize("name", ["time_offset", "time_resolution"])
def test_a_time_without_its_unit_is_refused(name):
    with pytest.raises(gz.InputError, match="plain number is in seconds"):
        gz.fit(PLAIN, gz.Measurement(ones(time=TIMES), angle=ANGLE), vary={name: (0, 1)})
