"""Global minimisation of expensive black-box functions, in parallel, on Dask."""

from pagsdask.api import minimize, pareto
from pagsdask.ask_tell import Search, Trial
from pagsdask.problem.variables import Choice, Integer, Real
from pagsdask.record.front import Front
from pagsdask.record.loading import load
from pagsdask.record.result import Result
from pagsdask.search.methods import GSA
from pagsdask.version import __version__

__all__ = [
    "GSA",
    "Choice",
    "Front",
    "Integer",
    "Real",
    "Result",
    "Search",
    "Trial",
    "__version__",
    "load",
    "minimize",
    "pareto",
]
