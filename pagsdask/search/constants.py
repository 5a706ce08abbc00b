"""The tuned numbers that several searches share. Lengths are shares of the box's side."""

MOST_MODELLED = 100  # Variables. Beyond, a model that is cheap to fit has too few trials to learn from.
NEAR_ZERO = 0.01  # A value or an end that is this near to 0, for its range, is small by nature.
WIDE, NEARBY = 0.2, 0.03  # Steps that see the trend of a rugged function, and those that stay in one basin.
INTERIOR = (0.1, 0.9)  # Where a restart may begin, so that most of its first trials lie inside the box.
HOPELESS = 0.1  # A search that lately gains this share of the way to the best trial will not get there.
MEMORY = 0.8  # How much of a running score lasts from one update to the next.
BLIND_SHARE = 1 / 32  # A search can afford to choose this share of its trials before it hears of the last.
CANDIDATES = 40  # Random points from which a model picks. More found no better trials.
NEIGHBOURS, MOST_NEIGHBOURS = 12, 110  # Trials of a wide fit: for each variable and one more, and in all.
