"""Tune an active vibration isolator on a local Dask cluster.

Four feedback gains set the force between a machine and its shaking base. Good gains keep both the
machine's displacement and its deformation small. Neither is defined where the loop is unstable, so
stability is a constraint, and is checked first.
"""

import pagsdask as pg
from pagsdask.testbed import isolator, vibration_isolator

WEIGHT = 0.5


def main() -> None:
    problem = vibration_isolator(WEIGHT)
    print(f"Minimising max({WEIGHT} × displacement, {1 - WEIGHT} × deformation) on two Dask workers.")
    result = pg.minimize(
        problem.fun,
        problem.bounds,
        constraints=problem.constraints,
        max_trials=1500,
        workers=2,
        batch=8,  # The same trials on every machine. Leave it out to refill each free worker at once.
        progress=True,
    )
    if not result.success:
        raise SystemExit(result.message)

    displacement, deformation = isolator.criteria(result.x)
    stable = int(result.trials["feasible"].sum())
    print(f"\ngains         {', '.join(f'{gain:.4f}' for gain in result.x)}")
    print(f"displacement  {displacement:.4f}")
    print(f"deformation   {deformation:.4f}")
    print(f"objective     {result.fun:.4f}")
    print(f"reference     {problem.minimum:.4f}  (from a long run of differential evolution)")
    print(f"difference    {result.fun / problem.minimum - 1:+.2%}")
    print(f"trials        {result.nfev}, of which {stable} were stable")


# Each worker process imports this file, and must not start a search of its own.
if __name__ == "__main__":
    main()
