"""A helical compression spring, in millimetres, newtons and grams. The material data are typical values."""

import math

LOAD = 400.0
LEAST_TRAVEL, MOST_TRAVEL = 28.0, 32.0
# Shear modulus (MPa), allowed shear stress (MPa) and density (g/mm³).
MATERIALS = {
    "music wire": (79_300, 800, 7.85e-3),
    "stainless": (69_000, 560, 7.9e-3),
    "titanium": (40_000, 520, 4.8e-3),
}


def mass(spring: dict) -> float:
    length = math.pi * spring["coil_diameter"] * (spring["turns"] + 2)
    return MATERIALS[spring["material"]][2] * length * math.pi * spring["wire"] ** 2 / 4


def can_be_wound(spring: dict) -> list[float]:
    """The coil must be from 4 to 12 times as wide as the wire."""
    index = spring["coil_diameter"] / spring["wire"]
    return [4 - index, index - 12]


def stress(spring: dict) -> float:
    """With Wahl's correction, which has a pole that `can_be_wound` keeps away."""
    index = spring["coil_diameter"] / spring["wire"]
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    return wahl * 8 * LOAD * index / (math.pi * spring["wire"] ** 2) / MATERIALS[spring["material"]][1] - 1


def travel(spring: dict) -> list[float]:
    modulus = MATERIALS[spring["material"]][0]
    compression = 8 * LOAD * spring["coil_diameter"] ** 3 * spring["turns"] / (modulus * spring["wire"] ** 4)
    return [LEAST_TRAVEL - compression, compression - MOST_TRAVEL]
