"""Find every best trade between a vibration isolator's displacement and its deformation."""

import pagsdask as pg
from pagsdask.testbed import isolator


def main() -> None:
    front = pg.pareto(isolator.criteria, isolator.BOUNDS, constraints=isolator.instability, max_trials=2500)
    print(f"{len(front.fun)} designs on the front, from {front.nfev} trials.\n")

    print("weight  displacement  deformation  gains")
    for weight in (0.1, 0.3, 0.5, 0.7, 0.9):
        gains, (displacement, deformation) = front.compromise([weight, 1 - weight], scaled=False)
        print(f"{weight:6}  {displacement:12.4f}  {deformation:11.4f}  {gains.round(3)}")

    ax = front.plot("front")
    ax.set(xlabel="displacement", ylabel="deformation")
    ax.figure.savefig("isolator_front.png", dpi=100)
    print("\nWrote isolator_front.png")


if __name__ == "__main__":
    main()
