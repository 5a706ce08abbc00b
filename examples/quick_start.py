"""Find the deepest of many valleys, and draw how the search went."""

import matplotlib.pyplot as plt
import numpy as np

import pagsdask as pg


def eggholder(x: np.ndarray) -> float:
    """Its lowest value is -959.64, on the edge of the box, at (512, 404.23)."""
    lifted = x[1] + 47
    return -lifted * np.sin(np.sqrt(abs(x[0] / 2 + lifted))) - x[0] * np.sin(np.sqrt(abs(x[0] - lifted)))


def main() -> None:
    result = pg.minimize(eggholder, [(-512, 512), (-512, 512)], max_trials=2000)
    print(result)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    grid = np.meshgrid(*[np.linspace(-512, 512, 400)] * 2)
    left.contourf(*grid, eggholder(np.array(grid)), levels=12, cmap="Greys_r", alpha=0.35)
    result.plot("section", ax=left)
    result.plot("convergence", ax=right)
    figure.savefig("quick_start.png", dpi=100)
    print("Wrote quick_start.png")


if __name__ == "__main__":
    main()
