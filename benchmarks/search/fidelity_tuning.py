"""The problems on which the search over levels was tuned. Their cheap levels err as coarse meshes do."""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Outputs = dict[str, Any]


class Study(NamedTuple):
    simulate: Callable[[np.ndarray, int], Outputs]
    """Gets the variables and the number of the level."""
    bounds: list[tuple[float, float]]
    target: float
    costs: tuple[float, ...] = (1, 10)
    limits: tuple[str, ...] = ()
    objective: str = "f"


def _wave(u: np.ndarray, number: int, frequency: float = 2.0) -> float:
    """A smooth function of size 1 on the unit cube."""
    random = np.random.default_rng(number)
    directions = random.standard_normal((3, len(u))) * frequency / np.sqrt(len(u))
    return float(np.sin(directions @ u + random.uniform(0, 6.3, 3)).sum() / 1.2)


def _noise(u: np.ndarray, number: int) -> float:
    return float(np.random.default_rng([zlib.crc32(u.tobytes()), number]).standard_normal())


def _ellipsoid(u: np.ndarray) -> float:
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((len(u),) * 2))[0]
    z = turn @ (u - np.linspace(0.2, 0.75, len(u)))
    return float(np.log1p(np.logspace(0, 1.5, len(u)) @ z**2))


def _rosenbrock(u: np.ndarray) -> float:
    x = 4 * u - 2
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum() / 100)


def _wells(u: np.ndarray) -> float:
    centres = np.random.default_rng(4).uniform(0.1, 0.9, (5, len(u)))
    return float(1 - (np.linspace(1, 0.6, 5) / (1 + 25 * ((u - centres) ** 2).sum(axis=1))).max())


def _slope(u: np.ndarray) -> float:
    return float((np.expm1(u[2:]) * np.arange(1, len(u) - 1)).sum() / 4 + ((u[:2] - 0.3) ** 2).sum())


ERRORS: dict[str, Callable[[Any, np.ndarray], float]] = {
    "shifted": lambda f, u: 1.1 * f(u + 0.03 * np.cos(np.arange(len(u)) * 2)) + 0.2,
    "wavy": lambda f, u: f(u) * (0.8 + 0.1 * _wave(u, 1)) + 0.05 * _wave(u, 2),
    "unrelated": lambda f, u: _wave(u, 3, 5.0),
    "opposed": lambda f, u: -f(u) + 0.05 * _wave(u, 2),
    "mirrored": lambda f, u: f(1 - u),
}


def _plain(f: Any, size: int, gap: float, error: str) -> Study:
    return Study(lambda u, level: {"f": f(u) if level else ERRORS[error](f, u)}, [(0, 1)] * size, gap)


def _welded_beam(x: np.ndarray) -> tuple[float, list[float]]:
    weld, length, height, width = x
    radius = np.hypot(length, weld + height) / 2
    inertia = 2 * np.sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, twisted = 6000 / (np.sqrt(2) * weld * length), 6000 * (14 + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * twisted * length / radius + twisted**2)
    buckling = 102372.4 * (1 - 0.0282346 * height) * height * width**3
    uses = [shear / 13600, 16.8 / (width * height**2), weld / width, 6000 / buckling]
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length), uses


def _stepped_tubes(x: np.ndarray) -> tuple[float, list[float]]:
    return 0.0624 * x.sum(), [np.array([61, 37, 19, 7, 1]) @ x**-3.0]


def _g9(x: np.ndarray) -> tuple[float, list[float]]:
    a, b, c, d, e, f, g = x
    value = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    uses = [(2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e) / 127]
    uses += [1 + (4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g) / 50]
    return value - 4 * f * g - 10 * f - 8 * g, uses


def _limited(f: Any, bounds: Any, target: float, errors: tuple[float, ...], rough: float = 0.0) -> Study:
    """Each use of a limit is too low by about its level's error. The first is `rough` at every level."""
    low, high = np.array(bounds, float).T

    def simulate(x: np.ndarray, level: int) -> Outputs:
        (value, uses), u, error = f(x), (x - low) / (high - low), (*errors, 0.0)[level]
        uses = [one * (1 - error / (1 + k) * (1 + 0.5 * _wave(u, k))) for k, one in enumerate(uses)]
        uses[0] *= 1 + rough * (1 + 10 * error) * _noise(u, level)
        return {"f": value * (1 + 0.02 * error * _wave(u, 9)), "use": np.array(uses)}

    return Study(simulate, bounds, target, (1, 10) if len(errors) == 1 else (1, 4, 20), ("use <= 1",))


def _greatest(study: Study) -> Study:
    """With only the greatest use, which has kinks."""

    def simulate(x: np.ndarray, level: int) -> Outputs:
        outputs = study.simulate(x, level)
        return outputs | {"use": outputs["use"].max()}

    return study._replace(simulate=simulate)


def _shaft(x: np.ndarray, level: int) -> Outputs:
    """A tapered shaft that bends. The cheap level looks at few places, and misses the peaks between."""
    places = np.linspace(0, 1, 49 if level else 9)
    diameters = np.interp(places, np.linspace(0, 1, len(x)), x)
    moments = (0.1 + np.sin(2.6 * places)) * (1 if level else 0.93 + 0.03 * np.cos(9 * places))
    stresses = moments / diameters**3
    return {"f": ((x[1:] ** 2 + x[1:] * x[:-1] + x[:-1] ** 2) / 3).mean(), "use": stresses.max()}


_PLAIN = {
    "ellipsoid": (_ellipsoid, 6, 0.003),
    "rosenbrock": (_rosenbrock, 3, 0.003),
    "wells": (_wells, 3, 0.01),
    "slope": (_slope, 7, 0.003),
}
_WELD = [(0.1, 1), (1, 8), (4, 10), (0.1, 1)]
STUDIES = {f"{name}, {error}": _plain(*one, error) for error in ERRORS for name, one in _PLAIN.items()} | {
    "weld": _limited(_welded_beam, _WELD, 1.7249 * 1.005, (0.1,)),
    "weld, rough": _limited(_welded_beam, _WELD, 1.7249 * 1.005, (0.25, 0.06), 0.01),
    "tubes": _limited(_stepped_tubes, [(1, 10)] * 5, 1.34 * 1.002, (0.1,)),
    "tubes, rough": _limited(_stepped_tubes, [(1, 10)] * 5, 1.34 * 1.005, (0.25, 0.06), 0.005),
    "g9": _limited(_g9, [(-3, 5)] * 7, 680.63 * 1.002, (0.1,)),
    "g9, three": _limited(_g9, [(-3, 5)] * 7, 680.63 * 1.002, (0.25, 0.06)),
}
STUDIES |= {f"{name}, greatest": _greatest(STUDIES[name]) for name in ("weld", "g9")}
STUDIES["shaft, greatest"] = Study(_shaft, [(0.3, 2)] * 5, 1.01 * 0.87415, (1, 10), ("use <= 1",))
