"""What every search method offers to the loops that run it."""

from typing import NamedTuple, Protocol

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes


class Proposal(NamedTuple):
    """Points to try, one a row."""

    tickets: Ints
    """The search's own numbers for them, which come back with the outcomes."""
    points: Floats
    """In the unit cube, faces included."""
    phases: Ints


class Searcher(Protocol):
    """A search in progress.

    It depends only on its seed and on the calls that it gets, never on the clock or the budget, so
    that a run resumes by making the same calls again.

    One that has subproblems may also have `subproblems(tickets, stored, taken)`, whose numbers are stored
    with the trials. A point that is replayed has a `stored` number already, and others have 0 there. Those up
    to `taken` are in use, perhaps by trials that another process is waiting for.

    One that outlives its run may have `finish()`, which is called once it has been told every outcome.
    """

    @property
    def stride(self) -> int:
        """How many points to ask for at a time when trials run one after another."""

    @property
    def converged(self) -> bool:
        """Whether it has reached an `eps` that the user set."""

    def ask(self, count: int) -> Proposal:
        """Up to `count` more points, while earlier ones may be pending.

        Fewer means that it must wait for outcomes. None, with none pending, means that it has run out.
        """

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        """Take the outcomes of pending points, in any order and grouping.

        A `repeated` point had been tried before: its outcome is the stored one, and cost nothing.
        """

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        """Learn from trials that it did not choose."""


class Method(Protocol):
    """Frozen settings from which any number of searches can start."""

    def start(self, domain: Domain, seed: int) -> Searcher: ...
