"""`grazer isotopes` and `grazer paper`, which need no experiment file."""

import sys
from pathlib import Path

import xarray as xr

from grazer._base.display import PULSE_ENERGY, pretty
from grazer._base.progress import progress_bar
from grazer.cli.commands.folder import results_folder
from grazer.cli.commands.reporting import print_files
from grazer.cli.output import print_json, print_table
from grazer.excitation import area
from grazer.experiment import store

_MILLIJOULE = 1e-3  # in J; the table quotes χ per √mJ


def _print_isotopes(table: xr.Dataset, waist: str, bandwidth: str) -> None:
    easiest = table.sortby("inversion_energy").isel(isotope=0)
    energy = pretty(easiest.inversion_energy.item(), PULSE_ENERGY, 3)
    print_table([(f"{easiest.isotope.item()} takes the least pulse energy to invert: {energy}.",)])
    print(
        f"For a pulse area of π in free space, with a waist of {waist} and a bandwidth of "
        f"{bandwidth}:\n"
    )
    rows = [
        (
            "isotope", "line energy", "natural width", "χ_σ (m/√mJ)", "χ_source (√mJ)",
            "pulse energy", "excited fraction",
        )
    ]  # fmt: skip
    for row in table.sortby("chi_source_needed").to_dataframe().itertuples():
        rows.append(
            (
                row.Index, pretty(row.energy, "energy"), pretty(row.width, "energy", 3),
                f"{row.chi_sigma * _MILLIJOULE**0.5:.2e}",
                f"{row.chi_source_needed / _MILLIJOULE**0.5:.2e}",
                pretty(row.inversion_energy, PULSE_ENERGY, 3), f"{row.excited_fraction:.3f}",
            )
        )  # fmt: skip
    print_table(rows)
    assumptions = table.attrs["assumptions"].splitlines()
    print_table([("These numbers assume",), *((f"- {line}",) for line in assumptions)])


def isotopes(waist: str, bandwidth: str, out: Path, json: bool) -> None:
    """Print and plot what each isotope needs for inversion by a pulse focused in free space."""
    table = area.isotopes(waist, bandwidth=bandwidth)
    store.check_writable(out)
    store.check_replaceable([out / "isotopes.png"])
    try:
        if json:
            print_json({**table.attrs, "isotopes": table.to_dataframe().to_dict("index")})
        else:
            _print_isotopes(table, waist, bandwidth)
        sys.stdout.flush()
    finally:  # also if stdout fails, as after `| head`
        from grazer.report import pictures, plot

        picture = pictures.drawn(lambda ax: plot.isotopes(table, ax), left=0.27)
        store.write(out, {"isotopes.png": picture})
    if not json:
        print_files(out, ["isotopes.png"])


def paper(out: Path) -> None:
    """Write the paper's figures, and a table of its printed numbers beside grazer's."""
    from grazer import paper as reproduced
    from grazer.report.png import png

    names = ["numbers.md", *(f"{name}.png" for name in reproduced.FIGURES)]
    with results_folder(out, names) as output:
        rows = [
            ("quantity", "printed", "grazer", "remark"),
            *(number.cells() for number in reproduced.numbers()),
        ]
        lines = ["| " + " | ".join(row) + " |\n" for row in (rows[0], ("---",) * 4, *rows[1:])]
        output.files["numbers.md"] = store.stamped("\n" + "".join(lines))
        with output.printing():
            print_table(rows)
        with progress_bar("paper", is_even=False) as report:
            report(0, len(reproduced.FIGURES))
            for done, name in enumerate(reproduced.FIGURES, 1):
                output.files[f"{name}.png"] = png(reproduced.figure(name), dpi=300)
                report(done, len(reproduced.FIGURES))
