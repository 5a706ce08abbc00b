"""The first run ever, and later new processes beside one that only imports numba and scipy.optimize."""

import os
import subprocess
import sys
import tempfile
import time

SOLVE = "import pagsdask; pagsdask.minimize(lambda x: ((x - 0.3) ** 2).sum(), [(-1, 1)] * 2, max_trials=200"
PROGRAMS = {
    "imports": "import numba, scipy.optimize",
    "auto": f"{SOLVE})",
    "gsa": f"{SOLVE}, method='gsa')",
}


def seconds(program: str, cache: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - started


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for name in ("auto", "gsa"):
            print(f"first run of {name}: {seconds(PROGRAMS[name], cache):.1f} s")
        runs = [[seconds(program, cache) for program in PROGRAMS.values()] for _ in range(7)]
    least = dict(zip(PROGRAMS, map(min, zip(*runs, strict=True)), strict=True))
    for name, one in least.items():
        print(f"{name:8}{one:5.2f} s{one / least['imports']:6.2f} times the imports")


if __name__ == "__main__":
    main()
