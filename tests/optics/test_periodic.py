"""The repeated cell of a multilayer, against the stack that is written out."""

import numpy as np
import pytest

import grazer as gz
from grazer.kernels.layers import CHI, THICKNESS
from grazer.optics.media import Media
from grazer.optics.periodic import media_of_cell, repeat_in, shortened
from grazer.sample.stack import layout_of

ENERGY = 14412.5 * gz.units.eV


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("xababababy", (1, 2, 4)),
        ("abacabacabacabaz", (0, 4, 3)),
        ("xyabcabcabcabc", (2, 3, 4)),
        ("abcdefg", (0, 7, 1)),
    ],
)
def test_the_longest_repetition_is_found(labels, expected):
    assert repeat_in(np.array(list(map(ord, labels)))) == expected


@pytest.mark.parametrize("side", ["top", "substrate"])
@pytest.mark.parametrize(
    "text",
    [
        "C 3 nm / 20 x (Pt 1 nm / C 2 nm) / Si",
        "20 x (Pt 1 nm / Pt 1 nm / C 2 nm / Pt 0.5 nm) / Si",
        "C 3 nm rough 0.6 nm / 30 x (W 0.7 nm rough 0.3 nm / Si 1.3 nm rough 0.2 nm) / Si",
    ],
)
def test_the_cell_repeated_gives_the_slices_of_the_whole_stack(text, side):
    layout = layout_of(gz.Stack.parse(text))
    short, cell = shortened(layout)
    whole, few = (Media(part, ENERGY, "s", side, (1e-5, 0.01)) for part in (layout, short))
    first, size, count = media_of_cell(few, cell)
    assert count > 10
    rows = np.r_[
        :first, np.tile(np.arange(first, first + size), count), first + size : len(few.table)
    ]
    for column, error in ((CHI, 1e-15), (THICKNESS, 1e-8)):
        np.testing.assert_allclose(few.table[rows, column], whole.table[:, column], 0, error)


MIRROR = "C 3 nm rough 0.6 nm / {} x (W 0.7 nm rough 0.3 nm / Si 1.3 nm rough 0.2 nm) / Si"


@pytest.mark.filterwarnings("ignore::grazer.ValidityWarning")
@pytest.mark.parametrize(("polarization", "side"), [("s", "top"), ("p", "top"), ("p", "substrate")])
@pytest.mark.parametrize(
    ("text", "roughness"),
    [
        (MIRROR.format(5000), "nevot-croce"),
        (MIRROR.format(37), "profile"),
        ("Si 9 nm rough 1.5 nm / 24 x (W 1 nm rough 0.2 nm / C 2 nm) / Pt rough 1 nm", "profile"),
        ("64 x (Pt 1 nm / Pt 1 nm / vacuum 20 nm / C 3 nm / Pt 0.5 nm) / vacuum", "auto"),
    ],
)
def test_the_reflectivity_is_that_of_the_stack_written_out(
    text, roughness, polarization, side, monkeypatch
):
    stack, angles = gz.Stack.parse(text), np.r_[0, np.geomspace(1e-5, 0.06, 60), 0.0218, 0.0432]
    assert shortened(layout_of(stack))[1].times > 8
    options = {"roughness": roughness, "polarization": polarization, "side": side, "tol": 1e-4}
    found = gz.reflectivity(stack, ENERGY, angles, **options)
    monkeypatch.setattr("grazer.optics.plane.shortened", lambda layout: (layout, None))
    expected = gz.reflectivity(stack, ENERGY, angles, **options)
    np.testing.assert_allclose(found**0.5, expected**0.5, rtol=0, atol=1e-10)
