"""How GSA's cost for a trial, and its memory, grow with the number of trials. 5-D GKLS, jitted."""

import argparse
import resource
import sys

from benchmarks.search.own_time import gsa
from pagsdask.testbed import GKLS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=10**7, help="trials of the run whose memory is measured")
    most = parser.parse_args().most
    problem = GKLS(5, "hard", 1)
    fun = problem.jitted()
    gsa(fun, problem.bounds, 1000)
    runs = [[gsa(fun, problem.bounds, trials) for trials in (10**5, 10**6)] for _ in range(4)]
    small, large = map(min, zip(*runs, strict=True))
    print(f"a trial costs {large / small:.2f} times as much at 10^6 trials as at 10^5")
    huge = gsa(fun, problem.bounds, most)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"at {most:,} trials: {huge / small:.2f} times, and the process peaks at {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
