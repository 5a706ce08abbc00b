"""Find the deepest of many valleys, and draw how the search went."""

import matplotlib.pyplot as plt
import numpy as np

import pagsdask as pg


def hills(x: np.ndarray) -> float:
    """Rows of valleys on a gentle slope. The deepest is -0.9958, at (3.398, 2.095)."""
    return np.sin(2 * x[0] + x[1] / 2) * np.cos(1.5 * x[1]) + ((x[0] - 3) ** 2 + (x[1] - 2) ** 2) / 40


def main() -> None:
    result = pg.minimize(hills, [(-5, 5), (-4, 4)], max_trials=1000)
    print(result)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    grid = np.meshgrid(np.linspace(-5, 5, 300), np.linspace(-4, 4, 300))
    left.contourf(*grid, hills(np.array(grid)), levels=16, cmap="gray", vmin=-3, vmax=1.5)
    result.plot("section", ax=left)
    result.plot("convergence", ax=right)
    figure.savefig("quick_start.png", dpi=100)
    print("Wrote quick_start.png")


if __name__ == "__main__":
    main()
