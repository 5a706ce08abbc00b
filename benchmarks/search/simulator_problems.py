"""Four design problems, each computed by a real program: XFOIL, ngspice, nec2c and CalculiX.

A function takes a dict of variables and returns a dict of outputs, with the digits that the program
printed. Every output is NaN if the run failed.
"""

import itertools
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

Point = Mapping[str, float]
Outputs = dict[str, float]

E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)


def e24(first: int, last: int) -> list[float]:
    """The E24 values from 10**first to 10**last, both included."""
    return [float(f"{v}e{power - 1}") for power in range(first, last) for v in E24] + [float(f"1e{last}")]


AIRFOIL_BOUNDS = {
    "camber": (0.0, 0.09),
    "camber_position": (0.2, 0.7),
    "thickness": (0.06, 0.18),
    "alpha": (0.0, 10.0),
}
FILTER_PARTS = {
    f"{part}_{stage}": e24(*decades)
    for stage in (1, 2)
    for part, decades in {"ra": (3, 5), "rb": (3, 5), "cf": (-8, -7), "cg": (-10, -8)}.items()
}
ANTENNA_BOUNDS = {
    **{f"length{rod}": (low, low + 100.0) for rod, low in enumerate((980.0, 930.0, 880.0, 860.0, 840.0), 1)},
    "gap1": (200.0, 600.0),
    "gap2": (100.0, 500.0),
    "gap3": (250.0, 750.0),
    "gap4": (250.0, 750.0),
}
CANTILEVER_BOUNDS = {f"h{station}": (10.0, 120.0) for station in range(6)}


def _run(
    command: list[str],
    files: Mapping[str, str],
    keys: str = "",
    timeout: float = 30.0,
    stderr: int = subprocess.DEVNULL,
) -> dict[str, str]:
    """Run a program among `files`, and return its "stdout" and the files it left; nothing if it hung.

    The exit code is ignored, since it says little about the results. A missing program raises.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in files.items():
            (folder / file).write_text(text)
        env = {**os.environ, "OMP_NUM_THREADS": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
        try:
            done = subprocess.run(
                command,
                cwd=folder,
                env=env,
                input=keys.encode(),
                stdout=subprocess.PIPE,
                stderr=stderr,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return {}
        left = {path.name: path.read_bytes() for path in folder.iterdir()} | {"stdout": done.stdout}
        return {file: data.decode(errors="replace") for file, data in left.items()}


def _naca(camber: float, position: float, thickness: float) -> np.ndarray:
    """A four-digit section of unit chord, from the trailing edge over the top and back underneath."""
    x = (1 - np.cos(np.linspace(0, np.pi, 81))) / 2
    half = 5 * thickness * (0.2969 * np.sqrt(x) + np.polyval([-0.1015, 0.2843, -0.3516, -0.126, 0], x))
    reach = np.where(x < position, position, 1 - position)
    middle = x + 1j * camber * (1 - ((x - position) / reach) ** 2)
    normal = 1j * np.exp(1j * np.arctan(2 * camber * (position - x) / reach**2))
    return np.concatenate([(middle + half * normal)[::-1], (middle - half * normal)[1:]])


def airfoil(x: Point, *, reynolds: float = 1e6, timeout: float = 5.0) -> Outputs:
    """Viscous cl, cd, cm and lift_to_drag of a NACA four-digit section, at `alpha` degrees."""
    outline = _naca(x["camber"], x["camber_position"], x["thickness"])
    section = "section\n" + "".join(f"{z.real:.7f} {z.imag:.7f}\n" for z in outline)
    keys = ["PLOP", "G", "", "LOAD section.dat", "PANE", "OPER", f"VISC {reynolds:.0f}", "ITER 40"]
    keys += [f"ALFA {x['alpha']:.7f}", "", "QUIT", ""]
    # Debian's XFOIL crashes after printing, and its backtrace takes longer than the flow solution.
    # With stderr on a pipe that has no reader, it ends at the first word of that message instead.
    reader, writer = os.pipe()
    os.close(reader)
    try:
        text = _run(["xfoil"], {"section.dat": section}, "\n".join(keys), timeout, writer).get("stdout", "")
    finally:
        os.close(writer)
    # Each Newton step prints its residual and the coefficients; XFOIL accepts a residual below 1e-4.
    steps = re.findall(r"rms: *(\S+).*\n.*CL = *(\S+)\s+Cm = *(\S+) +CD = *(\S+)", text)
    try:
        residual, cl, cm, cd = map(float, steps[-1])
    except (IndexError, ValueError):
        residual = cl = cm = cd = math.nan
    if not (residual <= 1e-4 and cd > 0):
        cl = cm = cd = math.nan
    return {"cl": cl, "cd": cd, "cm": cm, "lift_to_drag": cl / cd}


def lowpass(x: Point) -> Outputs:
    return {"deviation": float(np.abs(lowpass_deviations(x)).max())}


def lowpass_deviations(x: Point, *, cutoff: float = 1000.0, ripple: float = 0.5) -> np.ndarray:
    """At 60 frequencies, the deviation in dB of two Sallen-Key stages from a fourth-order Chebyshev response.

    The target has `ripple` dB up to `cutoff` Hz and unit gain at DC. Parts are in ohms and farads.
    """
    deck = ["fourth-order low-pass", "vin n0 0 dc 0 ac 1"]
    # An amplifier with a gain of 1e5, a gain-bandwidth product of 1 MHz and 50 ohms of output resistance.
    deck += [".subckt amp plus minus out", "g1 0 pole plus minus 1", "r1 pole 0 1e5", "c1 pole 0 159.155n"]
    deck += ["e1 drive 0 pole 0 1", "r2 drive out 50", ".ends"]
    for k in (1, 2):
        deck += [
            f"ra{k} n{k - 1} a{k} {x[f'ra_{k}']:.9g}",
            f"rb{k} a{k} b{k} {x[f'rb_{k}']:.9g}",
            f"cf{k} a{k} n{k} {x[f'cf_{k}']:.9g}",
            f"cg{k} b{k} 0 {x[f'cg_{k}']:.9g}",
            f"x{k} b{k} n{k} n{k} amp",
        ]
    deck += [f".ac lin 60 {cutoff / 30:.9g} {2 * cutoff:.9g}", ".print ac vdb(n2)", ".end", ""]
    text = _run(["ngspice", "-n", "-b", "filter.cir"], {"filter.cir": "\n".join(deck)}).get("stdout", "")
    rows = re.findall(r"^\d+\t(\S+)\t(\S+)", text, re.MULTILINE)
    if len(rows) != 60:
        return np.full(60, math.nan)
    frequency, gain = np.array(rows, float).T
    chebyshev = np.polyval([8, 0, -8, 0, 1], frequency / cutoff)
    target = ripple - 10 * np.log10(1 + (10 ** (ripple / 10) - 1) * chebyshev**2)
    return gain - target


def antenna(x: Point) -> dict[str, np.ndarray]:
    """A Yagi of five 6 mm aluminium rods, from 144 to 148 MHz: its gains in dBi and its feed's ohms."""
    places = np.cumsum([0, *(x[f"gap{rod}"] for rod in range(1, 5))]).tolist()
    halves = [float(x[f"length{rod}"]) / 2 for rod in range(1, 6)]
    deck = ["CM Yagi", "CE"]
    deck += [f"GW {k + 1} 15 {places[k]} {-halves[k]} 0 {places[k]} {halves[k]} 0 3" for k in range(5)]
    deck += ["GS 0 0 0.001", "GE 0", "LD 5 0 0 0 2.5E7", "EX 0 2 8 0 1 0", "FR 0 9 0 0 144 0.5"]
    deck += ["RP 0 1 2 1000 90 0 0 180", "EN", ""]
    text = _run(["nec2c", "-i", "yagi.nec", "-o", "yagi.out"], {"yagi.nec": "\n".join(deck)}).get(
        "yagi.out", ""
    )
    gains = np.array(re.findall(r"^ +90\.00 +(?:0|180)\.00 +\S+ +\S+ +(\S+)", text, re.MULTILINE), float)
    feed = np.array(re.findall(r"\(WATTS\)\n(?: +\S+){6} +(\S+) +(\S+)", text), float).reshape(-1, 2)
    return {"forward": gains[::2], "back": gains[1::2], "resistance": feed[:, 0], "reactance": feed[:, 1]}


def _beam_deck(heights: list[float], load: float, length: float, width: float, mesh: tuple[int, int]) -> str:
    """Steel in plane stress, as eight-node elements, clamped at x = 0. Units: mm, N and tonnes."""
    columns, rows = 2 * mesh[0] + 1, 2 * mesh[1] + 1

    def node(column: int, row: int) -> int:
        return rows * column + row + 1

    along = np.linspace(0, length, columns)
    height = np.interp(along, np.linspace(0, length, len(heights)), heights)
    deck = ["*NODE, NSET=NALL"]
    deck += [
        f"{node(i, j)}, {along[i]:.7f}, {height[i] * (j / (rows - 1) - 0.5):.7f}, 0"
        for i in range(columns)
        for j in range(rows)
        if not (i % 2 and j % 2)
    ]
    deck += ["*ELEMENT, TYPE=CPS8, ELSET=EALL"]
    around = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    for number, (i, j) in enumerate(itertools.product(range(0, columns - 1, 2), range(0, rows - 1, 2)), 1):
        deck += [f"{number}, " + ", ".join(str(node(i + di, j + dj)) for di, dj in around)]
    deck += ["*NSET, NSET=TIP", str(node(columns - 1, rows // 2))]
    deck += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "210000, 0.3", "*DENSITY", "7.85e-9"]
    deck += ["*SOLID SECTION, ELSET=EALL, MATERIAL=STEEL", f"{width:.7f}"]
    deck += ["*BOUNDARY", *(f"{node(0, j)}, 1, 2" for j in range(rows)), "*STEP", "*STATIC", "*CLOAD"]
    shares = np.array([1, *[4, 2] * (mesh[1] - 1), 4, 1]) / (6 * mesh[1])
    deck += [f"{node(columns - 1, j)}, 2, {-load * share:.7f}" for j, share in enumerate(shares)]
    deck += ["*NODE PRINT, NSET=TIP", "U", "*EL PRINT, ELSET=EALL, TOTALS=ONLY", "EMAS"]
    deck += ["*EL FILE, OUTPUT=2D", "S", "*END STEP", ""]
    return "\n".join(deck)


def cantilever(
    x: Point,
    *,
    load: float = 2000.0,
    length: float = 1000.0,
    width: float = 20.0,
    max_stress: float = 100.0,
    max_deflection: float = 8.0,
    mesh: tuple[int, int] = (20, 2),
) -> Outputs:
    """Mass (kg), greatest von Mises stress (MPa) and tip deflection (mm) of a tapered beam under a tip load.

    `h0` (root) to `h5` (tip) are heights in mm. The beam is allowed where stress_excess and
    deflection_excess, each a fraction of its limit, are at most 0.
    """
    deck = _beam_deck([x[name] for name in CANTILEVER_BOUNDS], load, length, width, mesh)
    files = _run(["ccx", "-i", "beam"], {"beam.inp": deck})
    tip = re.search(r"displacements.*\s+\d+ +\S+ +(\S+)", files.get("beam.dat", ""))
    total = re.search(r"total mass.*\s+(\S+)", files.get("beam.dat", ""))
    # The .frd file has fixed columns, and its negative numbers touch their neighbours.
    block = files.get("beam.frd", "").partition("STRESS")[2].partition("\n -3")[0]
    rows = re.findall(r"^ -1.{10}" + 6 * "(.{12})", block, re.MULTILINE)
    mass = stress = deflection = math.nan
    if tip and total and rows:
        tensor = np.array(rows, float)
        normal, shear = tensor[:, :3], tensor[:, 3:]
        squares = ((normal - np.roll(normal, 1, axis=1)) ** 2 / 2 + 3 * shear**2).sum(axis=1)
        mass, stress, deflection = 1000 * float(total[1]), math.sqrt(squares.max()), abs(float(tip[1]))
    return {
        "mass": mass,
        "stress": stress,
        "deflection": deflection,
        "stress_excess": stress / max_stress - 1,
        "deflection_excess": deflection / max_deflection - 1,
    }
