"""python benchmarks/run.py [NAME ...]: the quick benchmarks, those named, or `all`."""

import importlib
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))

QUICK = {
    "speed": "speed.main",
    "split": "split.main",
    "spectra": "spectra.main",
    "path": "beam_path.main",
    "strong": "strong.main",
    "fit": "fitting.speed",
    "periodic": "fitting.periodic",
    "joint": "fitting.joint",
    "signals": "signals.speed",
    "posterior": "posterior.speed",
    "release": "release.main",
    "design": "design.speed",
    "scaling": "scaling.main",
    "resonant": "scaling.resonant",
    "multilayers": "scaling.multilayers",
    "commands": "startup.commands",
    "explorer": "startup.explorer",
}
SLOW = {
    "isotopes": "isotopes.main",
    "real": "promise.real_samples",
    "nuclear": "promise.resonant_samples",
    "searches": "startup.searches",
    "long": "release.long",
    "designs": "release.designs",
    "busy": "busy.main",
    "coverage": "fitting.coverage",
    "intervals": "signals.coverage",
    "skewed": "posterior.agreement",
    "chain": "posterior.joint",
    "measured": "fitting.measured",
    "minima": "fitting.quality",
    "promise": "promise.main",
    "optima": "design.quality",
    "sweep": "scaling.big_sweep",
}

if __name__ == "__main__":
    known = QUICK | SLOW
    names = list(known) if sys.argv[1:] == ["all"] else sys.argv[1:] or list(QUICK)
    if not set(names) <= set(known):
        sys.exit(f"Choose from: all, {', '.join(known)}")
    for name in names:
        print(f"\n== {name}", flush=True)
        module, function = known[name].split(".")
        getattr(importlib.import_module(module), function)()
