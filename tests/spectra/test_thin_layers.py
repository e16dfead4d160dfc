"""The quick spectra of searches, against the exact ones."""

import numpy as np
import pytest

import grazer as gz
from grazer.light.polarization import projections
from grazer.spectra.thin_layers import draft_exponentials

TIMES = np.linspace(0, 1.2, 50)


def cavity(thickness, site, roughness=0.3e-9):
    iron = gz.Material("57Fe", lamb_moessbauer=0.8, sites=[site] if site else [])
    films = ("Pt", 2e-9), ("C", 15e-9), (iron, thickness), ("C", 15e-9)
    return gz.Stack([gz.Layer(*film, roughness) for film in films], "Pt", roughness)


@pytest.mark.parametrize(
    ("sites", "analyzer"),
    [
        ([gz.Site("33 T", (1, 1, 0)), gz.Site("30 T", (1, 1, 0)), gz.Site("33 T", "x")], "p"),
        ([gz.Site("33 T", "y"), gz.Site("33 T", (1, 2, 3)), gz.Site("33 T", (1, 2, 3))], None),
        ([None, gz.Site("20 T"), None], None),
    ],
)
def test_each_row_is_the_time_spectrum_of_its_stack_and_angle(sites, analyzer):
    stacks = [cavity(d, site) for d, site in zip((1e-9, 1e-9, 6e-9), sites, strict=True)]
    angles, line = (
        np.array([[2.5e-3, 3.6e-3], [2.5e-3, 3.6e-3], [2.6e-3, 6e-3]]),
        gz.transition("57Fe"),
    )
    found = draft_exponentials(stacks, angles, line, projections("s", analyzer))
    for stack, row, draft in zip(
        stacks, angles, found.intensity(TIMES).reshape(3, 2, -1), strict=True
    ):
        exact = gz.decay.time_spectrum(stack, row, TIMES * line.lifetime, analyzer=analyzer)
        first = (abs(exact.jones.isel(time=0)) ** 2).max(["out", "in"]) ** 0.5
        assert (abs(np.sqrt(draft) - np.sqrt(exact.intensity)) / first).max() < 1e-2


def test_a_thick_film_and_layers_with_different_sites_have_no_draft():
    other = gz.Layer(gz.Material("57Fe", sites=[gz.Site("33 T", "y")]), 1e-9)
    two = gz.Stack([other, *cavity(1e-9, None).layers], "Si")
    for stack in (two, cavity(3e-6, None)):
        arguments = np.array([[2e-2]]), gz.transition("57Fe"), projections("s", None)
        assert draft_exponentials([stack], *arguments) is None
