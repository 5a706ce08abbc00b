"""Stand-ins for the commands of five batch systems, which run each job as a process group of this machine.

A job's number is that of its group. It writes its output where the real system would, and gets the
environment only where the real one would pass it on. Files in the folder steer the commands:

| File | Effect |
|---|---|
| `hold` | Jobs stay queued. |
| `held`, `stuck` | With `hold`: they are listed as held by a person, or after a failure of the system. |
| `refuse` | Jobs are refused, once as many have been accepted as the file says. |
| `before`, `after` | Its text is printed around the line that announces a job. |
| `fates` | If its n-th line has any text, the n-th job runs that in place of its script. |
| `down` | It is run in place of the command that lists jobs. |

The commands add lines to `submitted`, `cancelled` and `asked`.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch


@dataclass(frozen=True)
class StandIn:
    commands: tuple[str, str, str]
    """Those that submit, cancel and list."""
    announcement: str
    log: str
    """Where errors go, given the `$named` place in the script."""
    line: str
    """How a job is listed, given the `$word` for its state."""
    words: dict[str, str]
    """Without one for `ended`, such a job is not listed."""
    passes_environment: str = "true"


SYSTEMS = {
    "slurm": StandIn(
        ("sbatch", "scancel", "squeue"),
        "Submitted batch job $job",
        "${named:-slurm-%J.out}",
        "$job|$word",
        {
            "queued": "PENDING|Priority",
            "held": "PENDING|JobHeldAdmin",
            "stuck": "PENDING|launch failed requeued held",
            "running": "RUNNING|None",
            "ended": "FAILED|NonZeroExitCode",
        },
    ),
    "pbs": StandIn(
        ("qsub", "qdel", "qstat"),
        "$job.head",
        "${named:-dask-worker.e%J}${named:+%J.head.ER}",
        r"Job Id: $job.head\n    job_state = $word\n",
        {
            "queued": "Q",
            "held": r"H\n    comment = Job held by root",
            "stuck": r"H\n    comment = job held, too many fai\n\tled attempts to run",
            "running": "R",
            "ended": "C",
        },
        "grep -qx '#PBS -V' <<<$script",
    ),
    "lsf": StandIn(
        ("bsub", "bkill", "bjobs"),
        "Job <$job> is submitted to default queue <normal>.",
        "${named:-/dev/null}",
        "$job  ada  $word  normal  head  -  dask-worker  Mar  3 10:00",
        {"queued": "PEND", "held": "PSUSP", "running": "RUN", "ended": "EXIT"},
    ),
    "sge": StandIn(
        ("qsub", "qdel", "qstat"),
        r"Your job $job (\"dask-worker\") has been submitted",
        "${named}dask-worker.o%J",
        "  $job 0.55500 dask-worke ada  $word  03/03/2025 10:00:00  8",
        {"queued": "qw", "held": "hqw", "stuck": "Eqw", "running": "r"},
        "grep -qx '#. -V' <<<$script",
    ),
    "htcondor": StandIn(
        ("condor_submit", "condor_rm", "condor_q"),
        "1 job(s) submitted to cluster $job.",
        "${named:-/dev/null}",
        "$job.0 $word",
        {
            "queued": "1 undefined undefined",
            "held": "5 1 via condor_hold (by user root)",
            "stuck": "5 6 Error from slot1@node7: Failed to execute /bin/sh",
            "running": "2 undefined undefined",
        },
        "grep -qix 'getenv = true' <<<$script",
    ),
}

_SUBMIT = r"""
script=$(cat "$@")
exec 9>>"$here/submitted" && flock 9
count=$(wc -l <"$here/submitted")
if [[ -e $here/refuse ]] && ((count >= 0$(<"$here/refuse"))); then echo "no such queue" >&2; exit 1; fi
named=$(sed -nE 's/^(#\S+ -e|[Ee]rror =) //p' <<<$script | tail -1)
named=${named/'$(LogDirectory)'/$(sed -n 's/^LogDirectory = //p' <<<$script)}
named=${named/'$F(MY.JobId)'/%J.0}
named=${named/'$(ClusterId)'/%J}
@passes_environment@ || bare="env -i PATH=/usr/bin:/bin"
if [[ $0 == *condor_submit ]]; then
    script=$(sed -n "s/^Arguments = \"-c '\(.*\)'\"$/\1/p" <<<$script | sed "s/''/'/g; s/\"\"/\"/g")
fi
fate=$(sed -n "$((count + 1))p" "$here/fates" 2>/dev/null)
start='while [ -e "$0/hold" ]; do sleep 0.1; done; export JOB=$$; exec bash -c "$1" &>"${2/\%J/$$}"'
setsid $bare bash -c "$start" "$here" "${fate:-$script}" "@log@" &>/dev/null </dev/null 9>&- &
job=$!
echo $job >&9
cat "$here/before" 2>/dev/null
echo "@announcement@"
cat "$here/after" 2>/dev/null || true
"""
_CANCEL = r"""
echo ${1%.0} >>"$here/cancelled"
grep -qx ${1%.0} "$here/submitted" && kill -KILL -- -${1%.0}
"""
_LIST = r"""
echo "$@" >>"$here/asked"
[[ -e $here/down ]] && exec bash "$here/down"
declare -A words=(@words@)
for job in $(<"$here/submitted"); do
    state=running
    for file in hold held stuck; do [[ -e $here/$file ]] && state=${file/hold/queued}; done
    read -r _ _ letter _ 2>/dev/null </proc/$job/stat && [[ $letter != Z ]] || state=ended
    word=${words[$state]}
    [[ -z $word ]] || echo -e "@line@"
done
"""


@contextmanager
def stand_ins(kind: str, folder: Path) -> Iterator[None]:
    """Puts the commands in `folder`, and that first on the PATH. The end of the block ends every job."""
    system = SYSTEMS[kind]
    fields = vars(system) | {"words": " ".join(f"[{state}]='{word}'" for state, word in system.words.items())}
    for name, text in zip(system.commands, (_SUBMIT, _CANCEL, _LIST), strict=True):
        for field, value in fields.items():
            text = text.replace(f"@{field}@", str(value))
        (folder / name).write_text(f"#!/bin/bash\nhere=${{0%/*}}{text}")
        (folder / name).chmod(0o755)
    for name in ("submitted", "cancelled", "asked"):
        (folder / name).touch()
    paths = {"PATH": folder, "PYTHONPATH": Path(__file__).parents[2]}
    first = {name: f"{path}:{os.environ.get(name, '')}".rstrip(":") for name, path in paths.items()}
    try:
        with patch.dict(os.environ, first):
            yield
    finally:
        submitted, cancelled = ((folder / name).read_text().split() for name in ("submitted", "cancelled"))
        for job in set(submitted) - set(cancelled):
            with suppress(ProcessLookupError):
                os.killpg(int(job), signal.SIGKILL)
