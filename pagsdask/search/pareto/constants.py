"""The tuned numbers of the Pareto searches. Criteria are scaled to [0, 1]; N is the box's dimension."""

# Weights, and the scale of the criteria. These fix the trials of the paper's scheme.
TURN_SHARE, SHORTEST_TURN = 1 / 16, 8  # A new weight costs a pass over all trials, so it lasts for a share.
ROUND = 10  # So many new weights in a row stand for all of them, when a search asks whether it is done.
END_PERIOD = 8  # The ends of the front set its scale, so one weight in so many aims at an end.
DIRECTIONS, REMEMBERED = 256, 512  # Bound the directions, and the points and aims, that judge a gap.
GAP_PREFERENCE = 2  # Of equally untried directions, the one at the widest gap scores up to 3 times as much.
POOL, POOL_A_WEIGHT = 4096, 4  # Random rows, enough to pick evenly spread ones from.
TIE_BREAK = 1e-3  # Of two points that tie in the largest term, this prefers the one that dominates.
FLAT = 1e-6  # A range this far below the usual one is that of one point and its finite differences.
LEAST_TRADE = 0.02  # A point sets the range only if it gains at least this share of what it costs.
TRIMS, SLIGHT_TRIM = 3, 0.8  # Tails are cut again, unless every range keeps this share.

# Sharing the trials of the default method.
LEAST_UPDATE = 4  # Trials between estimates of the front, which otherwise last as long as a turn.
BY_MERIT = 8.0  # Each part has a weight of 1, and so much more goes by recent gain.
SLIGHT_GAIN, SLIGHT_SHARE = 1e-3, 0.3  # A volume, and a recent share of gains, too small to pursue.
REFERENCE = 1.25  # Gains count up to this value, so that the ends of the front count too.
FAR_TAIL = 4.0  # A criterion's range is at most so many times as long as the way to its usual value.
RAYS = 128  # Enough to tell gains in hypervolume apart.
WIDE_R = 20.0  # Other parts do the refining, so the paper's scheme may search widely.
OPENING, OPENING_WEIGHT = 40, 12.0  # For 40·N trials the models have so many times their weight,
FEW_VARIABLES = 10  # and beyond this N for ever fewer.
TRUST = 25  # A descent pays only at its end, so for the next 25·N trials descents have full merit.
MODEL_TRIALS = 250  # A model's weight halves after so many steps, as they are slow to choose.

# The aim of a local search.
BEYOND = 0.3  # So far below the best values, which makes the front spread.
FIRM_TIE_BREAK = 0.03  # Keeps it from ending at a point that is only weakly efficient.

# Model steps.
RADII = (0.03, 0.4)  # Steps of every length between these take turns, so there is no radius to adapt.
CAUTION = 0.5  # Deviations inside the limits.
OPTIMISM = (0.5, 1.0, 2.5)  # Deviations of a process. Some steps refine, and some explore.
REFINEMENTS = (0.5, 0.15)  # Further candidates lie around the best, within such shares of the way to it.
CONCENTRATION = 0.5  # Of random mixtures. Below 1, so that many lie near an edge or an end.

# Descents.
MOST_DESCENTS = 32  # At once. More would all start from the same stale front.
FIRST_STEP = 0.5  # Long, since the next weights may be best far away.
ACCURACY = 0.05  # Over k, as k points need be no more exact than they lie apart.

# Variation.
STEP_DECADES = 2  # A mutation's step is of any size.
OUTSIDE_WORTH = 0.25  # Going beyond a pair is less sure than going between, unless it extends the front.
JITTER = 0.1  # Of the way between a pair, so that no gap is tried twice at one place.
