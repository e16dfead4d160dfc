import pytest
from cases import CAVITY, CLEAN_CAVITY
from hypothesis import given
from random_stacks import plain_stacks

import grazer as gz
from grazer.units import nm


@pytest.mark.parametrize(
    "text",
    [
        "Pt (2.5 nm)/C (6 nm)/⁵⁷Fe (2 nm)/C (6 nm)/Pt",
        "Pt(25 Å)/C(60Å)/Fe57(2nm)/C(6nm)/Pt substrate",
        "2,5 nm Pt / 6 nm C / 2 nm 57Fe / 6 nm C / Pt",
        "vacuum | Pt2.5nm | C6nm | 57Fe2nm | C6nm | Pt",
        "Pt\xa02.5\xa0nm /\n 1 x (C 6 nm / [Fe-57 2 nm]×1) / C 6 nm / Pt",
    ],
)
def test_stacks_as_papers_print_them(text):
    assert gz.Stack.parse(text) == CLEAN_CAVITY


@pytest.mark.parametrize(
    "text",
    ["3 x (W 1 nm / C 2 nm)", "(W 1 nm/C 2 nm)₃", "[W (1 nm)/C (2 nm)] × 3", "3*(W 1 nm/C 2 nm)"],
)
def test_repeats(text):
    assert gz.Stack.parse(text + " / Si rough 3 A") == gz.Stack(
        3 * [gz.Layer("W", nm), gz.Layer("C", 2 * nm)], "Si", 0.3 * nm
    )


@given(plain_stacks)
def test_a_stack_round_trips_through_its_text(stack):
    assert gz.Stack.parse(str(stack)) == stack


def test_a_material_given_under_the_wrong_name_warns():
    with pytest.warns(gz.ValidityWarning, match="no effect"):
        gz.Stack.parse(CAVITY, {"Fe": gz.Material("57Fe", enrichment=0.5)})


@pytest.mark.parametrize(
    "text", ["2 x )Pt 1 nm / C 1 nm( / Si", "2 x (Pt 1 nm / Si", "Pt] 1 nm / Si"]
)
def test_brackets_that_do_not_match_are_named(text):
    with pytest.raises(gz.InputError, match=r"brackets .* do not match"):
        gz.Stack.parse(text)
