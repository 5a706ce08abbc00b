"""The tuned numbers of the default method. Lengths are shares of the box's side; N is its dimension."""

# The index search.
LEAST_R = 3.0  # Low, so that early trials stay near what is promising.
R_A_HALVING = 1.5  # How much r rises each time that idle trials would halve the spacing of a grid.
R_STEP = 0.5  # Keeps changes of r rare, since each rebuilds the queue of intervals.

# Weights: the trials that a strategy gets for each one of the index search.
LEADING_WEIGHT = 30.0  # A search that holds the incumbent should finish first.
DESCENT_WEIGHT = 3  # Restarts pay less and less, and are slow to choose,
DESCENTS_TO_HALVE = 20  # so their weight has halved after N times so many.
RUGGED_WEIGHT, RUGGED_HOP_WEIGHT = 16, 2  # Among many basins CMA-ES and scans pay most, and hops a little.
RUGGED_POWER = 3  # A few basins are still best left to descents.
LEAST_WEIGHT = 0.04  # Enough to notice if they would pay after all.
HOP_DIMENSION, MOST_HOP_WEIGHT = 10, 3.0  # From this N on, hops deserve as much as the index search.
RUGGEDNESS_MEMORY = 20  # Descents. Enough to average out luck.

# Starts of descents.
REVIEW_SHARE = 1 / 12  # Waves keep the tree's cost a trial flat.
LEAST_REVIEWED, MOST_REVIEWED = 32, 1024  # In a wave. Each variable beyond six halves it, as queries slow.
FEW_TRIALS = 200  # Each doubling beyond adds a neighbour, which halves the chance of passing by luck.
START_REACH, LEAST_RADIUS = 0.7, 1e-4  # The first step stops short of the nearest, worse, neighbour.
POLISH_RADIUS = 1e-3  # After another search has settled.

# Descents.
DESCENTS_A_SLOT, MOST_CONCURRENT = 12, 16  # Later ones run together, as a round costs dozens of points.
SAME_PLACE = 1e-4  # Ends this close are one minimum.
NEAR_MINIMUM, WAY_LEFT = 0.15, 0.5  # This near a known minimum, and past half way, it will end there.
GOOD_MINIMA = 4  # So many are searched around, since the best may lie in the wrong region.

# CMA-ES.
MOST_POPULATION = 1024  # Bounds the time and memory of a generation.

# Scans along the axes.
FIRST_EFFORT, MOST_EFFORT = 8, 512  # Trials a dip. Cheap at first, since most functions are not separable.
MERIT_IF_PAID, MERIT_IF_NOT, LEAST_MERIT = 0.7, 0.25, 0.02  # A repeat finds less, above all after a miss.
MODEL_SLOTS = 6  # For each variable. The models keep so many slots,
SCAN_SHARE, MOST_SCAN_WIDTH = 1 / 3, 64  # and a scan takes at most this share of all, and so many a line.

# Hops.
NARROWEST_HOP = 0.1  # The share of a wide step with which it looks for near basins.
HOP_GROWTH = 16  # A round grows by one point for so many spent, which keeps the rounds few.

# The model search.
OPENING = 30  # For 30(N + 2) rounds it has every trial, since it makes the most of few.
MODEL_WEIGHT, MODEL_TRIALS = 12.0, 1000  # Without descents it is the one local search, but slow to choose.
ROUGH_RUGGEDNESS = 0.4  # Stands in for what descents would measure, where they cannot run.
RECHECK_WEIGHT = 0.1  # Finite differences may have failed only where they were checked.

# Trials near zero.
DECADE_WEIGHT, DECADE_TRIALS = 2.0, 10  # Its weight has halved after so many trials for each axis.
DECADES = (-9.0, -1.0)  # Powers of ten. Other searches see the top decade.
