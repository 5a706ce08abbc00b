"""A stay that holds a mast against the wind."""

import math


def stay(x):
    return {
        "mass": x["area"] * x["length"],
        "stress": math.cos(x["wind"] - 0.4) / (x["area"] * x["length"] ** 2),
    }
