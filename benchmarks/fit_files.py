"""python fit_files.py SECONDS FILE ...: fit each experiment file, with any release of grazer.

It prints each fit's χ² or deviance, its processor time, and whether it ended within SECONDS.
"""

import signal
import sys
import time
import warnings

import grazer as gz

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, signal.default_int_handler)  # as Ctrl-C: the best fit so far
    for file in sys.argv[2:]:
        experiment, start = gz.load(file), time.process_time()
        signal.setitimer(signal.ITIMER_PROF, float(sys.argv[1]))
        found = experiment.fit(progress=False)
        signal.setitimer(signal.ITIMER_PROF, 0)
        cost = sum(float((curve.residual**2).sum()) for curve in found.curves)
        print(cost, time.process_time() - start, int(found.is_complete), flush=True)
