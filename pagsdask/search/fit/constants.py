"""The tuned numbers of a fit. Lengths are shares of the box's side, after scaling; N is its dimension."""

MOST_AXES = 100  # Continuous variables. Beyond, one model takes more than a second.

# The model.
NEIGHBOURS = 2  # N + 1 times so many trials show the curvature along the path.
TOO_NEAR = 1e-3  # Trials within this share of the radius add rounding, and crowd out the others.
BENDS = (
    10.0,
    3.0,
    1.0,
    0.3,
    0.1,
    0.03,
    0.01,
)  # Distances over which the slopes may change by their own size.
USUAL_BEND, BEND_PRIOR = 0.3, 0.15  # Decides where the trials are too few to tell.
NOISES = (0.0, 0.003, 0.1)  # The move that equals the noise, as a share of the neighbours' median distance.
UNEXPLAINED = 0.03  # Of the cubic term's variance. It lets far trials be missed, so that near ones are not.
CORRECTIONS = 3  # Gauss-Newton steps on the model, which follow a curved valley.

# Scales of the axes.
OWN_SIZES, AT_ZERO = 5.0, 0.01  # A stiff variable's side shrinks to so many times its value, or at 0 to this.
NEAR_ZERO = 0.01  # A start that is this small for its range is taken to be of the right size.
STIFF_SIDE = 0.3  # Any stiff variable's side may shrink to this.
RESCALING = 3.0  # The most that a side changes in a step.

# The trust region.
RADIUS, MOST_RADIUS, LEAST_RADIUS = 0.2, 0.6, 1e-8
LAST_RADIUS = 0.01  # Slopes from further off are no proof that the best trial is a minimum.
LAST_PROBE = 0.004  # Near enough to give the Jacobian, and far enough for outputs printed to five digits.
POOR, GOOD = 0.1, 0.6  # Shares of the predicted gain.
GROWTH, SHRINKAGE = 2.0, 0.5
PROBE = 0.3  # A probe's length, as a share of the radius. Short ones give the slopes at the centre.
LEAST_PROBE = 1e-6  # Shorter ones would measure the rounding of doubles.
COVERED, BARELY_COVERED = (
    0.05,
    0.003,
)  # For `Descent._coverage`: enough after a poor step, and after a good one.
REACHES = (1.0, 0.35, 2.5)  # The radii of steps that run at once.
CAPACITY = 2  # A descent has use for N times so many slots, and those of the steps.

# The end of a descent.
SETTLED, SETTLED_BEHIND = (
    1e-9,
    1e-3,
)  # Predicted gains, as shares of the sum, with and without the best trial.
WINDOW, EXTRA_WINDOW = 2, 6  # N times so many trials, and so many more, tell whether it still gains:
STALLED, HOPELESS = 1e-6, 0.05  # this share of the sum, or of the way to the best trial.
SAME_PLACE = 0.01  # This near a better end, it will end there.

# Shares.
WEIGHT, LEAST_WEIGHT = 4.0, 0.02  # Trials for each one of the general search,
RESTARTS_TO_HALVE = 12  # which has halved after so many descents that found nothing better.
HINDERED_WEIGHT = 0.5  # At most, with discrete variables or once a trial was infeasible.
MOST_DESCENTS = 32  # At once. Further slots go to the general search.
RESTART_CANDIDATES = 4  # Few, or the farthest would always be a corner.
LOW_END, DECADES = 0.01, 5.0  # A range that starts this near 0 has some restarts over so many decades.
REPLAYED = 500  # Earlier trials that are gone through one by one.

# Standard errors.
ERROR_BENDS = (1e4, 100.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 1e-3)
ERROR_NOISES = (0.0, 1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # As lengths.
ERROR_UNEXPLAINED = 10.0  # Only the slopes at the centre matter here, so far trials count for less.
NEAR = (
    0.03  # It takes trials this near, in every direction, to say that the data do not determine a parameter.
)
SIGNIFICANT = 3.0  # An effect counts if it is so many times its own error.
VAGUE = 0.03  # An error above this share of the largest effect means too few trials, not too few data.
