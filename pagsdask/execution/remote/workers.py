"""The workers of a search: how fast each one is, and how many trials its next task should hold."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any

from pagsdask.execution.remote.serialisation import on_device
from pagsdask.execution.remote.watcher import Roll
from pagsdask.problem.problem import LEAST_VECTOR, Problem

# A task costs Dask some milliseconds, so cheap trials share one until it lasts about this long.
TASK_SECONDS = 0.2
# Below this, the round trip between two tasks is worth hiding behind a second task for each slot.
_SHORT_TASK_SECONDS = 0.5
# One call on fewer points than this gains nothing from being vectorized, or from a GPU.
_LEAST_TOGETHER = {"cpu": LEAST_VECTOR, "gpu": 64}
_MOST_ROWS = 32768
_MOST_NUMBERS = 500_000
# How long a synchronous search passes over a worker that it found busy with other work.
_SHUNNED_SECONDS = 20.0


@dataclass(eq=False)
class Hand:
    """One life of one worker."""

    address: str
    name: str
    incarnation: str
    slots: int
    device: str
    has_nanny: bool
    together: bool
    available: bool = True
    tasks: int = 0
    trial_seconds: float = math.inf
    measurements: int = 0
    quickest_task: float = math.inf
    found_busy: float = -math.inf
    """When a task was last taken back from it, unstarted."""

    @property
    def least(self) -> int:
        return _LEAST_TOGETHER[self.device] if self.together else 1

    @property
    def size(self) -> int:
        """How many trials make a task long enough."""
        if not self.measurements:
            return self.least
        # A call on many points may have a fixed cost, which the quickest one bounds.
        seconds = max(TASK_SECONDS, 4 * self.quickest_task) if self.together else TASK_SECONDS
        return int(min(max(seconds / self.trial_seconds, self.least), _MOST_ROWS))

    @property
    def task_seconds(self) -> float:
        return self.size * self.trial_seconds

    def measure(self, trials: int, seconds: float) -> None:
        each = max(seconds / trials, 1e-9)
        self.measurements += 1
        # The first task also loads and compiles, so the second replaces it.
        self.trial_seconds = each if self.measurements <= 2 else 0.7 * self.trial_seconds + 0.3 * each
        self.quickest_task = min(self.quickest_task, seconds)


class Crew:
    def __init__(self, problem: Problem) -> None:
        self.hands: dict[str, Hand] = {}
        self._problem = problem
        self._most = max(_MOST_NUMBERS // len(problem.space), 1)
        self._had_gpu = self._has_gpu = False

    @property
    def slots(self) -> int:
        return sum(hand.slots for hand in self.hands.values())

    def update(self, roll: Roll) -> list[Hand]:
        """Take on new workers. Returns those that have gone."""
        before, self.hands = self.hands, {}
        for address, info in roll.workers.items():
            if address in before and before[address].incarnation == info["local_directory"]:
                self.hands[address] = before.pop(address)
            else:
                self.hands[address] = self._hire(address, info)
            self.hands[address].available = info["status"] == "running"
        if self._problem.device == "gpu" and self.hands:
            self._check_for_gpus()
        return list(before.values())

    @property
    def trial_seconds(self) -> float:
        """At the mean speed of the workers that have been timed, and infinite if there are none."""
        speeds = [1 / hand.trial_seconds for hand in self.hands.values() if hand.measurements]
        return len(speeds) / sum(speeds) if speeds else math.inf

    def openings(self, pending: float | None) -> list[tuple[Hand, int]]:
        """The tasks that could start, the most promising first, each with the size that suits its worker.

        `pending` is how many trials an asynchronous search wants under way. None is synchronous.
        """
        speeds = self._speeds()
        total = sum(speed * hand.slots for hand, speed in speeds.items())
        if pending is None:
            # Every iteration would wait for a worker that has other work.
            since = time.monotonic() - _SHUNNED_SECONDS
            speeds = {hand: speed for hand, speed in speeds.items() if hand.found_busy < since} or speeds
        found = []
        for hand, speed in speeds.items():
            size, depth = min(hand.size, self._most), 1
            if pending is not None:
                depth = 2 if hand.task_seconds < _SHORT_TASK_SECONDS else 1
                size = min(size, max(int(pending * speed / total / depth), hand.least))
            for place in range(hand.tasks, depth * hand.slots if hand.available else 0):
                found.append(((place // hand.slots, hand.found_busy, place / hand.slots, -speed), hand, size))
        return [(hand, size) for _, hand, size in sorted(found, key=lambda opening: opening[0])]

    def deal(self, count: int, openings: list[tuple[Hand, int]]) -> list[tuple[Hand, int]]:
        """Share `count` trials so that the tasks end together, as far as the openings hold them."""
        if count >= sum(size for _, size in openings):
            return openings
        speeds, shares = self._speeds(), []
        rest = sum(speeds[hand] for hand, _ in openings)
        for hand, size in openings:
            if share := min(size, count, max(round(count * speeds[hand] / max(rest, speeds[hand])), 1)):
                shares.append((hand, share))
            count, rest = count - share, rest - speeds[hand]
        return shares

    def _speeds(self) -> dict[Hand, float]:
        """Trials a second in one slot. A worker that has not been timed counts as average."""
        usual = 1 / self.trial_seconds or 1.0
        return {hand: 1 / hand.trial_seconds or usual for hand in self.hands.values()}

    def _hire(self, address: str, info: dict[str, Any]) -> Hand:
        gpus = int(info["resources"].get("GPU", 0)) if self._problem.device == "gpu" else 0
        device = "gpu" if gpus else "cpu"
        return Hand(
            address=address,
            name=str(info["name"]),
            incarnation=info["local_directory"],
            slots=min(info["nthreads"], gpus or info["nthreads"]),
            device=device,
            has_nanny=info["nanny"] is not None,
            together=on_device(self._problem, device).batched,
        )

    def _check_for_gpus(self) -> None:
        has_gpu = any(hand.device == "gpu" for hand in self.hands.values())
        if not has_gpu and not self._had_gpu:
            raise RuntimeError(
                f'device="gpu", and none of the cluster\'s {len(self.hands)} workers has the resource "GPU". '
                'Start the workers that have a GPU with --resources GPU=1, or resources={"GPU": 1}, and let '
                'one arrive before the search starts; or give device="cpu".'
            )
        if self._has_gpu and not has_gpu:
            logging.getLogger("pagsdask").warning(
                "pagsdask: the last GPU worker has left. The CPU workers go on alone until another arrives."
            )
        self._had_gpu, self._has_gpu = True, has_gpu
