"""The bracket of examples/bracket, on gmsh's meshes, with SciPy in the place of getdp.

It solves the same elements, so it gives the same numbers, and one factorisation serves every angle.
"""

import functools
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

GEOMETRY = Path(__file__).parents[2] / "examples" / "bracket" / "bracket.geo"
BOUNDS = {"leg": (25, 60), "root": (20, 60), "tip": (6, 30), "fillet": (3, 40), "hole": (0.1, 0.8)}
LIMITS = ["stress <= 160", "deflection <= 1.8"]
LEAST_MASS = 165.74
FORCE, THICKNESS, YOUNG, POISSON, DENSITY = 2000, 8, 70000, 0.33, 2.7e-3
BODY, CLAMP, TIP = 1, 3, 4  # The physical groups of the geometry.
ELASTICITY = (
    YOUNG / (1 - POISSON**2) * np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]])
)


def bracket(x: Mapping[str, float], angles: Sequence[float] = (-40, 0, 40)) -> dict[str, np.ndarray]:
    """The mass, the greatest stress and the deflection at each angle. `x` has the `size` of the elements."""
    mass, stresses, moves, shares = _unit_loads(*(float(x[name]) for name in (*BOUNDS, "size")))
    loads = np.array([np.sin(np.radians(angles)), -np.cos(np.radians(angles))])
    along, across, shear = (stresses @ loads).transpose(1, 0, 2)
    return {
        "mass": np.full(len(angles), mass),
        "stress": np.sqrt(along**2 - along * across + across**2 + 3 * shear**2).max(axis=0),
        "deflection": shares @ np.linalg.norm(moves @ loads, axis=1),
    }


@functools.lru_cache(maxsize=64)
def _unit_loads(*design: float) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The mass; for the force along x and along y, the body's stresses and the tip's moves; their shares."""
    nodes, lines, triangles = _mesh(dict(zip((*BOUNDS, "size"), design, strict=True)))
    corners, tip = triangles[:, 1:], lines[lines[:, 0] == TIP, 1:]
    dx, dy = (nodes[corners[:, [2, 0, 1]]] - nodes[corners[:, [1, 2, 0]]]).transpose(2, 0, 1)
    doubled = dx[:, 0] * dy[:, 1] - dx[:, 1] * dy[:, 0]
    strains = np.zeros((len(corners), 3, 6))
    strains[:, 0, ::2] = strains[:, 2, 1::2] = -dy / doubled[:, None]
    strains[:, 1, 1::2] = strains[:, 2, ::2] = dx / doubled[:, None]
    stressing = ELASTICITY @ strains
    stiffness = strains.transpose(0, 2, 1) @ stressing * (abs(doubled) / 2)[:, None, None]

    # Neighbours get near numbers, for a narrow band. Clamped nodes come after the unknowns.
    links = sparse.csr_array((np.ones(corners.size), (corners.ravel(), np.roll(corners, 1, 1).ravel())))
    order = reverse_cuthill_mckee(sparse.csr_matrix(links + links.T), symmetric_mode=True)
    order = order[np.isin(order, corners) & ~np.isin(order, lines[lines[:, 0] == CLAMP, 1:])]
    places, size = np.full(len(nodes), len(order)), 2 * len(order)
    places[order] = np.arange(len(order))
    unknowns = 2 * places[:, None] + [0, 1]
    own = unknowns[corners].reshape(-1, 6)
    rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])
    lower = (columns <= rows) & (rows < size)
    offsets = (rows - columns)[lower]
    width = offsets.max() + 1
    band = np.bincount(columns[lower] * width + offsets, stiffness[lower], size * width).reshape(size, width)

    lengths = np.linalg.norm(nodes[tip[:, 0]] - nodes[tip[:, 1]], axis=1)
    shares, solution = lengths / lengths.sum(), np.zeros((size + 2, 2))
    for axis in (0, 1):
        np.add.at(solution[:, axis], unknowns[tip, axis], FORCE / THICKNESS * shares[:, None] / 2)
    solution[:size] = solveh_banded(
        band.T, solution[:size], overwrite_ab=True, lower=True, check_finite=False
    )
    body, mass = triangles[:, 0] == BODY, DENSITY * THICKNESS * abs(doubled).sum() / 2
    return mass, stressing[body] @ solution[own[body]], solution[unknowns[tip]].mean(axis=1), shares


def _mesh(values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes' places, and a row for each line and for each triangle: its group, and then its nodes."""
    text = GEOMETRY.read_text()
    for name, value in values.items():
        text = text.replace(f"{{{name}}}", repr(value))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bracket.geo").write_text(text)
        subprocess.run(["gmsh", "-2", "bracket.geo", "-v", "0"], cwd=folder, check=True)
        rows = Path(folder, "bracket.msh").read_text().splitlines()
    nodes = np.loadtxt(rows[rows.index("$Nodes") + 2 : rows.index("$EndNodes")], usecols=(1, 2))
    elements = rows[rows.index("$Elements") + 2 : rows.index("$EndElements")]
    count = next(place for place, row in enumerate(elements) if row.split()[1] == "2")
    lines = np.loadtxt(elements[:count], int, usecols=(3, 5, 6)) - [0, 1, 1]
    return nodes, lines, np.loadtxt(elements[count:], int, usecols=(3, 5, 6, 7)) - [0, 1, 1, 1]
