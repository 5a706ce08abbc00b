"""A batch cluster some of whose jobs die before they connect, for `benchmarks.execution.faults`."""

import random
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

import pagsdask as pg
from benchmarks.execution.batch_stand_ins import SYSTEMS, stand_ins

CONFIGS = Path(__file__).parents[2] / "cluster_configs"
DEATHS = (
    "/no/such/python -m distributed.cli.dask_worker",
    "echo 'module: gcc/99 is unknown' >&2; exit 1",
    "echo starting; sleep 0.3; kill -KILL $$",
)


@contextmanager
def dying_jobs(seed: int, share: float = 0.4, jobs: int = 2) -> Iterator[tuple[Client, Callable[[], int]]]:
    """Gives the client of a real `pg.cluster`, and a function that counts the jobs that have died.

        with dying_jobs(seed) as (client, deaths):
            pg.minimize(fun, bounds, client=client)
            print(deaths())

    The seed chooses one of the five shipped files, which runs on stand-ins for its system's commands. The
    cluster keeps `jobs` jobs, each of one worker with one thread and no nanny, and replaces a job whose
    worker is killed. The first job and about `share` of the others die before they connect, but never more
    than two in a row, so a search must reach its budget. The block begins before any worker is there.

    Another process may join at `client.scheduler.address`. The workers can import `benchmarks`. A worker
    takes a second or two of processor time to start, so one cluster is best kept for several searches.
    """
    chance, fates = random.Random(seed), [DEATHS[seed % len(DEATHS)]]
    while len(fates) < 1000:
        dies = chance.random() < share and not (len(fates) > 1 and all(fates[-2:]))
        fates.append(chance.choice(DEATHS) if dies else "")
    kind = list(SYSTEMS)[seed % len(SYSTEMS)]
    with tempfile.TemporaryDirectory() as name, stand_ins(kind, folder := Path(name)):
        (folder / "fates").write_text("\n".join(fates))

        def deaths() -> int:
            return sum(map(bool, fates[: len((folder / "submitted").read_text().split())]))

        with pg.cluster(
            CONFIGS / f"{kind}.yaml",
            interface="lo",
            cores=1,
            processes=1,
            nanny=False,
            log_directory=name,
            local_directory=name,
            adapt={"minimum_jobs": jobs, "maximum_jobs": jobs, "interval": "100ms"},
            config={"distributed.deploy.lost-worker-timeout": "0.2s"},
        ) as client:
            yield client, deaths
