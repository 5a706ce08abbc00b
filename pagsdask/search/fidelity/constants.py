"""The tuned numbers of the search over levels, set on benchmarks/search/fidelity_tuning.py."""

# The model of the difference between levels.
LENGTHS, NOISES = (3.0, 0.5, 0.15), (1e-12, 1e-4, 1e-2)  # In diagonals of the box; shares of the variance.
SIZE_WIDTH = 1.5  # Of the prior on the logarithm of how much the difference varies.
DOUBT = 2.0  # Log odds. A level follows the truth until there is this much against that.
MOST_PAIRS = 60  # Bounds the cubic cost of a fit.

# A round of cheap trials.
CAUTION = 0.5  # Errors of the correction by which it keeps inside the limits, and which a gain must exceed.
PENALTY = 10.0  # For a violation, against the objective, each over its spread.
STALLED = 0.15  # It ends when its last trials add this share to what it promises.
PATIENCE = 0.4  # Those are so many as cost this share of a trial at the next level.
FIRST_ROUND, LATER_ROUNDS = 2.0, 0.15  # It costs at most so many true trials, or this share of all so far.
PROMOTED = 3.0  # The trials that it adds to a front may cost so many times as much as it did.
MOST_RATIO = 20  # No level counts as more than this much cheaper, since a budget may be in trials.

# What a level may spend without a gain, in true trials.
TRUSTED = 0.5  # As many as the log odds in its favour exceed this,
SHARE, DOUBTED_SHARE = 1.0, 0.05  # and so many more for each trial of the true level's own search.
