"""Global minimisation of expensive black-box functions, in parallel, on Dask."""

from pagsdask.api import fit, maximize, minimize, pareto, submit
from pagsdask.ask_tell import Search, Trial
from pagsdask.clusters.opening import cluster
from pagsdask.evaluation.current import current_trial
from pagsdask.evaluation.program import Program
from pagsdask.evaluation.steps.step import Step
from pagsdask.execution.handle import Handle
from pagsdask.integrations.scipy_minimize import scipy_method
from pagsdask.problem.variables import Choice, Fidelity, Integer, Real
from pagsdask.results.front import Front
from pagsdask.results.loading import load
from pagsdask.results.result import Result
from pagsdask.results.sample.result import Sample
from pagsdask.sampling.call import sample
from pagsdask.search.methods import GSA
from pagsdask.search.nested.method import Nested
from pagsdask.version import __version__

__all__ = [
    "GSA",
    "Choice",
    "Fidelity",
    "Front",
    "Handle",
    "Integer",
    "Nested",
    "Program",
    "Real",
    "Result",
    "Sample",
    "Search",
    "Step",
    "Trial",
    "__version__",
    "cluster",
    "current_trial",
    "fit",
    "load",
    "maximize",
    "minimize",
    "pareto",
    "sample",
    "scipy_method",
    "submit",
]
