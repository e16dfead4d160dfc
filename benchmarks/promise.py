"""The promise of `tol`, against plain sums: on hard Gaussian cases, and on real samples."""

import warnings
from typing import Any

import numpy as np
import real_cases
import resonant_cases
from hard_cases import KINDS, TOLERANCES, errors_over_tol
from loky import get_reusable_executor
from timing import at_most

CASES, REAL_CASES = 500, 2000
RESONANT_CASES_PER_KIND = 12


def _one(seed: int) -> Any:
    warnings.simplefilter("ignore")  # absorption edges
    return errors_over_tol(seed)


def main() -> None:
    pool = get_reusable_executor(env={"GRAZER_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    results = list(pool.map(_one, range(CASES)))
    ratios = np.array([one[1] for one in results])
    for index, kind in enumerate(KINDS):
        own = ratios[index :: len(KINDS)]
        refused = np.isnan(own).sum(axis=0)
        where = "".join(
            f", {n} at {tol:g}" for n, tol in zip(refused, TOLERANCES, strict=True) if n
        )
        print(f"    {kind}: worst error/tol {np.nanmax(own):.2f}; {refused.sum()} refusals{where}")
    print(
        f"    the brute-force sums change by at most {max(one[2] for one in results):.1e} on "
        "refining"
    )
    at_most(f"worst error/tol of {ratios.size} fields", np.nanmax(ratios), 1)
    at_most("refusals of ordinary cases", np.isnan(ratios[:: len(KINDS)]).sum(), 0)


def _real(seed: int) -> Any:
    warnings.simplefilter("ignore")
    return real_cases.errors_over_tol(seed)


def real_samples() -> None:
    pool = get_reusable_executor(env={"GRAZER_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    ratios = np.array(list(pool.map(_real, range(REAL_CASES), chunksize=14)))
    for index, kind in enumerate(real_cases.KINDS):
        own = ratios[index :: len(real_cases.KINDS)]
        print(f"    {kind}: worst error/tol {np.nanmax(own):.2f}; {np.isnan(own).sum()} refusals")
    print("    seeds over tol:", np.flatnonzero((ratios > 1).any(axis=1)).tolist())
    at_most(f"worst error/tol of {ratios.size} results", np.nanmax(ratios), 1)
    at_most("refusals", np.isnan(ratios).sum(), 0)


def _resonant(seed: int) -> Any:
    warnings.simplefilter("ignore")
    is_first_of_kind = seed < len(resonant_cases.KINDS)
    doubt = resonant_cases.error_of_reference(seed) if is_first_of_kind else 0.0
    return resonant_cases.errors_over_tol(seed), doubt


def resonant_samples() -> None:
    pool = get_reusable_executor(env={"GRAZER_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    kinds = resonant_cases.KINDS
    results = list(pool.map(_resonant, range(RESONANT_CASES_PER_KIND * len(kinds))))
    ratios = np.array([result[0] for result in results])
    for index, (family, result) in enumerate(kinds):
        own = ratios[index :: len(kinds)]
        refusals = np.isnan(own).sum()
        print(f"    {family}, {result}: worst error/tol {np.nanmax(own):.2g}; {refusals} refusals")
    print("    seeds over tol:", np.flatnonzero((ratios > 1).any(axis=1)).tolist())
    doubt = max(result[1] for result in results)
    at_most("change of the reference on refining, over the smallest tol", doubt, 0.1)
    at_most(f"worst error/tol of {ratios.size} results", np.nanmax(ratios), 1)
    at_most("refusals", np.isnan(ratios).sum(), 0)
