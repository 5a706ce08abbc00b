"""Search on a SLURM cluster, and keep every trial. Needs dask-jobqueue.

    python slurm.py [CLUSTER_FILE]

Set your site's queue and account in cluster_configs/slurm.yaml first. If this script is ended, start it
again: it goes on from the checkpoint.
"""

import sys
import time
from pathlib import Path

import numpy as np

import pagsdask as pg

CLUSTER_FILE = Path(__file__).resolve().parents[1] / "cluster_configs" / "slurm.yaml"


def simulate(x: np.ndarray) -> float:
    """Stands in for a slow simulation: Styblinski and Tang's function, whose lowest value is -78.33."""
    time.sleep(0.02)
    return float(np.sum(x**4 - 16 * x**2 + 5 * x) / 2)


def main(cluster_file: str | Path = CLUSTER_FILE) -> None:
    # Jobs start as the queue allows, and are cancelled when the block ends.
    with pg.cluster(cluster_file) as client:
        result = pg.minimize(simulate, [(-5, 5)] * 2, client=client, max_trials=200, checkpoint="slurm.ckpt")
    print(result)
    print(result.to_dataframe().groupby("worker").size().rename("trials").to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
