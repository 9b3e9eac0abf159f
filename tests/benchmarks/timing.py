"""How the benchmarks measure."""

import statistics
import subprocess
import sys
import time

from support import COMMAND

# Linux counts what a process inherits from this large one in its peak, so a small one stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def by_turns(benchmark, work, other, rounds=5):
    """The median CPU seconds of each. Taking turns cancels the drift of a shared machine."""
    work()
    ours, others = [], []
    benchmark.pedantic(lambda: ours.append(seconds(work)), setup=lambda: others.append(seconds(other)), rounds=rounds)
    return statistics.median(ours), statistics.median(others)


def whole_process(*arguments):
    """Seconds, and the peak megabytes of its largest process."""
    elapsed, peak = subprocess.check_output([sys.executable, "-c", LAUNCHER, *COMMAND, *map(str, arguments)]).split()
    return float(elapsed), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)
