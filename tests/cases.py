"""Stacks and beams that several test files use."""

import json
from pathlib import Path

import numpy as np

import grazer as gz
from grazer.units import eV, keV, mrad, nm

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
ENERGY = 14.4125 * keV
HBAR_C = 1.054571817646e-34 * 299792458
K = ENERGY / HBAR_C
CAVITY = "Pt 2.5 nm / C 6 nm / 57Fe 2 nm / C 6 nm / Pt"
REFERENCE = json.loads((DATA / "focused_fields.json").read_text())


def authors(**iron):
    """The optical constants fitted in PRL 130, 263602."""
    return {
        "Pt": gz.Material.from_index(1.7124e-5, 2.517e-6),
        "C": gz.Material.from_index(2.2567e-6, 1.23e-9),
        "57Fe": gz.Material("57Fe", delta=7.326e-6, beta=3.341e-7, **iron),
    }


def pt_cavity():
    return gz.Stack.parse(CAVITY, authors())


def beam_at(angle=3.352 * mrad, **size):
    sized = {"waist", "fwhm", "divergence"} & set(size)
    return gz.GaussianBeam(ENERGY, angle, **(size if sized else {"divergence": 1.1 * mrad, **size}))


def reference_case(case):
    """The stack, the beam, the points (x, y, z) and the envelope there."""

    def material(one):
        return gz.Material.from_index(one["delta"], one["beta"])

    layers = [gz.Layer(material(one), one["thickness_nm"] * nm) for one in case["layers"]]
    beam = gz.GaussianBeam(
        case["photon_energy_eV"] * eV,
        case["angle_mrad"] * mrad,
        divergence=case["divergence_mrad"] * mrad,
        focus=np.array(case["focus_nm"]) * nm,
    )
    envelope = np.array(case["envelope"]) @ [1, 1j]
    return (
        gz.Stack(layers, material(case["substrate"])),
        beam,
        np.array(case["points_nm"]) * nm,
        envelope,
    )


def at_points(stack, beam, points, **options):
    """The field at scattered points, as the diagonal of their grid."""
    return np.einsum("iii->i", gz.field(stack, beam, *points.T, **options).values)
