"""Makes a `Problem` of a call's function, bounds, objectives and constraints, and checks their names."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from pagsdask.checks import flag, function, one_of, whole
from pagsdask.evaluation.programs import legend_of, suited_to_programs
from pagsdask.evaluation.steps.graph import StepGraph
from pagsdask.evaluation.steps.plan import plan_steps
from pagsdask.evaluation.steps.step import Step, are_steps
from pagsdask.problem.constraints import read_constraints
from pagsdask.problem.criteria import Criteria
from pagsdask.problem.goal import Goal
from pagsdask.problem.outputs import read_directions, read_objective
from pagsdask.problem.problem import Problem
from pagsdask.problem.relations import Relation
from pagsdask.problem.space import Space
from pagsdask.problem.statement import Statement
from pagsdask.problem.values import Values
from pagsdask.read_data import read_data
from pagsdask.store.measurements import Measurements

ONE_DIRECTION = 'maximize is for one objective. Give each its direction, as in objectives={"lift": "max", …}.'
ONE_SUM = "A fit minimises one sum of squares. Leave out maximize, objectives and weights."


def read_problem(
    fun: Any,
    bounds: Any,
    given: Mapping[str, Any],
    several_criteria: bool = False,
    maximize: bool = False,
    fit: bool = False,
    legend: Mapping[str, dict[str, str]] = {},
    design: Mapping[str, Any] = {},
) -> Problem:
    """`given` holds the options that are not None. `legend` and `design` are as in `Statement`."""
    vectorized, args = flag("vectorized", given.get("vectorized", False)), given.get("args", ())
    fun = _without_lone_step(fun, bounds) if are_steps(fun) else function("fun", fun)
    space, elsewhere = Space(bounds), "client" in given
    values, data = Values(given.get("values"), space), read_data(given, fit)
    constraints, stated = read_constraints(given.get("constraints"), space, values, vectorized)
    texts, directions = _objectives(given, several_criteria, maximize)
    noisy = flag("noisy", given.get("noisy", False))
    statement = Statement(stated, texts, directions, several_criteria, noisy, values=values.texts, data=data)
    if flag("robust", given.get("robust", False)):
        if not space.tolerances:
            raise ValueError(
                "robust=True keeps the limits throughout the tolerances, and no variable has one. Give "
                "some, as in Real(10, 60, tolerance=0.2)."
            )
        statement = replace(statement, robust=True)
    if fit:
        texts = tuple(texts[0]) if texts and isinstance(texts[0], list | tuple) else texts
        statement = replace(statement, objectives=(), residuals=texts)
    if texts and isinstance(fun, Criteria):
        raise TypeError(
            "objectives chooses among the outputs of one function. Give one, in place of the list."
        )
    label = "objectives" if several_criteria else "objective"
    relations = tuple(one for one in constraints if isinstance(one, Relation))
    expressions = tuple(read_objective(label, text, space, values) for text in texts)
    measurements = Measurements(data, values) if data else None
    if are_steps(fun):
        _check_for_steps(given)
        objective = StepGraph(plan_steps(fun, space, values, given, bool(texts or data)))
        statement = replace(statement, steps=objective.describe())
    else:
        objective = _for_space(fun, space, values, elsewhere, objective=True)
    _check_combination(objective, several_criteria, maximize, fit, noisy)
    statement = replace(statement, legend={**legend, **legend_of(objective)}, design=dict(design))
    problem = Problem(
        space=space,
        statement=statement,
        goal=Goal(space, statement, values, relations, expressions, measurements),
        objective=objective,
        constraints=tuple(_for_space(one, space, values, elsewhere) for one in constraints),
        args=args if isinstance(args, tuple) else (args,),
        vectorized=vectorized,
        skip_errors=one_of("on_error", given.get("on_error", "raise"), ("raise", "skip")) == "skip",
        device=one_of("device", given.get("device", "cpu"), ("cpu", "gpu")),
        seed=_seed(given.get("seed")),
    )
    _check_names(problem, label)
    return suited_to_programs(problem)


def _without_lone_step(steps: Any, bounds: Any) -> Any:
    """The only step, if it runs once and anywhere, needs no graph."""
    step = steps[0] if isinstance(steps, list | tuple) and len(steps) == 1 else steps
    if not isinstance(step, Step) or step.after or step.cases or step.resources or step.uses is not None:
        return steps
    return step.run if isinstance(bounds, Mapping) else steps


def _check_for_steps(given: Mapping[str, Any]) -> None:
    if given.get("vectorized"):
        raise ValueError(
            "vectorized=True does not go with steps, each of which gets one point. Leave it out."
        )
    if given.get("device") == "gpu":
        raise ValueError(
            'device="gpu" does not go with steps. Give resources={"GPU": 1} to those that need one.'
        )


def _check_combination(fun: Any, several_criteria: bool, maximize: bool, fit: bool, noisy: bool) -> None:
    if fit and (several_criteria or maximize):
        raise TypeError(ONE_SUM)
    if noisy and several_criteria:
        raise TypeError(
            "noisy=True is for one objective. Leave it out, and have the function average several runs."
        )
    if noisy and getattr(fun, "keep", None) == "best":
        raise ValueError(
            'With noisy=True any earlier trial may turn out to be the best, so keep="best" could delete its '
            'folder. Give keep="all".'
        )


def _objectives(given: Mapping[str, Any], several_criteria: bool, maximize: bool) -> tuple[Any, Any]:
    """Their texts and their directions, as in `Statement`."""
    if not several_criteria:
        if "objectives" in given:
            raise TypeError("objectives is for pagsdask.pareto. For one, give objective=.")
        return (given["objective"],) if "objective" in given else (), ("max",) if maximize else ()
    if maximize:
        raise TypeError(ONE_DIRECTION)
    if "objective" in given:
        raise TypeError('For several criteria give objectives=, as in {"mass": "min", "stiffness": "max"}.')
    if "objectives" not in given:
        return (), ()
    if isinstance(given["objectives"], Integral):
        return (), ("min",) * whole("objectives", given["objectives"], least=2, most=1000)
    directions = read_directions(given["objectives"])
    return tuple(directions), tuple(directions.values())


def _for_space(fun: Any, space: Space, values: Values, elsewhere: bool, objective: bool = False) -> Any:
    """A program is fitted to the variables, which shows what is wrong with it."""
    if isinstance(fun, Criteria):
        return replace(
            fun, functions=tuple(_for_space(one, space, values, elsewhere) for one in fun.functions)
        )
    if hasattr(type(fun), "for_space"):
        return fun.for_space(space, values, objective=objective, elsewhere=elsewhere)
    return fun


def _check_names(problem: Problem, option: str) -> None:
    """Refuse a name that can already be seen to stand for nothing."""
    objective, goal = problem.objective, problem.goal
    declared = getattr(objective, "output_names", None)
    declared = tuple(declared) if isinstance(declared, tuple | list) else None
    for name in (name for name in declared or () if name in goal.values.texts):
        raise ValueError(f"{goal.values.label(name)}: there is an output of that name too. Rename one.")
    if goal.named_outputs:
        if declared is not None:
            declared += tuple(objective.case_columns if isinstance(objective, StepGraph) else ())
            if lacking := goal.lacking(declared):
                raise ValueError(lacking)
            if goal.data is not None:
                goal.data.readings(declared)
    elif declared and not problem.statement.open_ended:
        raise ValueError(
            f"The function has the outputs {', '.join(declared)}. Say what to optimise with {option}=."
        )
    elif lacking := problem.goal.lacking(()):
        raise ValueError(
            f"{lacking} If the function returns named outputs, say which to optimise with {option}=."
        )


def _seed(seed: Any) -> int:
    """No seed is seed 0, so that the same call always makes the same trials and can be resumed."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    return 0 if seed is None else whole("seed", seed, least=0)
