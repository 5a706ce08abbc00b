"""A scikit-learn estimator that tunes another by cross-validation, with candidates from a `Search`."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Self

import joblib
import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import check_random_state

from pagsdask.ask_tell import Search
from pagsdask.checks import whole
from pagsdask.clusters.opening import start_workers
from pagsdask.problem.variables import Choice, Integer, Real, Variable

# Of a distribution without ends, this much is left out on each open side.
_TAIL = 1e-3


class SearchCV(BaseSearchCV):
    """Like `RandomizedSearchCV`, but each candidate is chosen in the light of the scores so far.

    Args:
        param_distributions: For each parameter a list of values, a SciPy distribution, or a `Real`, `Integer`
            or `Choice`. A list of such dicts offers alternatives.
        n_iter: How many candidates to try.
        workers: Fit on a local Dask cluster of this many processes; -1 is every core.
        client: Fit on this Dask client's cluster.

    The other arguments, and all attributes, are those of `RandomizedSearchCV`. With several metrics, `refit`
    names the one to maximise.
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 30,
        scoring: Any = None,
        n_jobs: int | None = None,
        workers: int | None = None,
        client: Any = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: Any = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
    ) -> None:
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.workers = workers
        self.client = client
        self.random_state = random_state
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Try `n_iter` candidates, and with `refit` fit the best to all the data."""
        whole("n_iter", self.n_iter)
        _Parameters(self.param_distributions)  # Its refusals come before any cluster starts.
        given = [name for name in ("n_jobs", "workers", "client") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each say where the fits run. Give only one.")
        if isinstance(self.scoring, list | tuple | set | dict) and not isinstance(self.refit, str):
            raise self._no_metric()
        with ExitStack() as stack:
            client = self.client
            if self.workers is not None:
                count = joblib.cpu_count() if self.workers == -1 else whole("workers", self.workers)
                client = stack.enter_context(start_workers(count, "cpu"))
            if client is not None:
                backend = stack.enter_context(joblib.parallel_config("dask", n_jobs=-1, client=client))[
                    "backend"
                ]
                # With one slot, joblib would keep every fit in this process.
                slots = backend.effective_n_jobs
                backend.effective_n_jobs = lambda n_jobs: max(slots(n_jobs), 2)
            return super().fit(X, y, **params)

    def __sklearn_clone__(self) -> Self:
        """A client cannot be copied, so clones share it."""
        twin = BaseSearchCV.__sklearn_clone__(copy.copy(self))
        twin.client = self.client
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a saved search, has no client."""
        return super().__getstate__() | {"client": None}

    def _run_search(self, evaluate_candidates: Callable[..., Any]) -> None:
        """The hook that `BaseSearchCV` documents for other ways to choose candidates."""
        parameters = _Parameters(self.param_distributions)
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        search = Search(parameters.bounds, maximize=True, seed=seed)
        splits = _SameSplits(self.cv) if hasattr(self.cv, "split") else None
        left, scored, failures = int(self.n_iter), False, []
        while left and (trials := search.ask(min(left, self._round()))):
            left -= len(trials)
            try:
                results = evaluate_candidates([parameters.candidate(trial.x) for trial in trials], splits)
                scores, scored = self._scores(results)[-len(trials) :], True
            except ValueError as error:
                # scikit-learn gives up when all the fits of one call fail, but later candidates may do.
                if self.error_score == "raise" or "fits failed" not in str(error):
                    raise
                scores = [math.nan] * len(trials)
                failures += [error] * len(trials)
            for trial, score in zip(trials, scores, strict=True):
                search.tell(trial, score)
        if not scored:
            raise failures[-1]
        if failures:
            message = (
                f"{len(failures)} candidates failed, and are not in cv_results_. The last:{failures[-1]}"
            )
            warnings.warn(message, FitFailedWarning, stacklevel=2)

    def _round(self) -> int:
        """Enough candidates for their folds to fill every slot. Fewer at once learn more from each other."""
        return math.ceil(max(joblib.effective_n_jobs(self.n_jobs), 1) / max(self.n_splits_, 1))

    def _scores(self, results: Mapping[str, Any]) -> Any:
        for metric in (self.refit, "score"):
            if f"mean_test_{metric}" in results:
                return results[f"mean_test_{metric}"]
        raise self._no_metric()

    def _no_metric(self) -> ValueError:
        return ValueError(f"refit={self.refit!r}: with several metrics, name the one to maximise in refit.")


class _SameSplits:
    """A splitter that shuffles gives other folds at each call, on which scores could not be compared."""

    def __init__(self, splitter: Any) -> None:
        self._splitter = splitter
        self._splits: list[Any] = []

    def split(self, *data: Any, **params: Any) -> list[Any]:
        self._splits = self._splits or list(self._splitter.split(*data, **params))
        return self._splits


class _Parameters:
    """`param_distributions` as the bounds of a search."""

    def __init__(self, given: Any) -> None:
        alternatives = [given] if isinstance(given, Mapping) else given
        if not isinstance(alternatives, list | tuple) or not all(
            isinstance(one, Mapping) for one in alternatives or [None]
        ):
            raise TypeError(
                f"param_distributions={given!r}: give a dict by parameter, or a list of such dicts."
            )
        self.bounds: dict[str, Variable] = {"alternative": Choice(map(str, range(len(alternatives))))}
        self._readers: dict[str, tuple[str, Callable[[Any], Any]]] = {}
        for number, alternative in enumerate(alternatives):
            prefix = f"[{number}] "
            for name, entry in alternative.items():
                variable, read = _variable(name, entry)
                when = {prefix + other: values for other, values in (variable.when or {}).items()}
                when |= {"alternative": [str(number)]} if len(alternatives) > 1 else {}
                self.bounds[prefix + name] = replace(variable, when=when or None)
                self._readers[prefix + name] = name, read

    def candidate(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return {name: read(point[key]) for key, (name, read) in self._readers.items() if key in point}


def _variable(name: str, entry: Any) -> tuple[Variable, Callable[[Any], Any]]:
    """What to search, and how its value becomes the parameter's."""
    if isinstance(entry, Real | Integer | Choice):
        return entry, _itself
    if hasattr(entry, "ppf"):
        low, high = entry.support()
        if getattr(entry.dist, "name", "") == "randint":
            return Integer(int(low), int(high)), _itself
        # Its quantiles are searched, so that each part gets the attention that the distribution gives it.
        kind = int if hasattr(entry, "pmf") else float
        shares = Real(0 if math.isfinite(low) else _TAIL, 1 if math.isfinite(high) else 1 - _TAIL)
        return shares, lambda share: kind(np.clip(entry.ppf(share), low, high))
    if isinstance(entry, range) and entry.step > 0 and len(entry):
        return Integer(entry[0], entry[-1], step=entry.step), _itself
    if isinstance(entry, list | tuple | range | np.ndarray):
        return Choice(entry), _itself
    raise TypeError(
        f"param_distributions[{name!r}] = {entry!r}: give a list of values, a SciPy distribution with its "
        "parameters, or a pagsdask Real, Integer or Choice."
    )


def _itself(value: Any) -> Any:
    return value
