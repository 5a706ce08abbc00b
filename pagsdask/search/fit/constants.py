"""The tuned numbers of a fit's standard errors. Lengths are shares of the box's side, after scaling."""

MOST_AXES = 100  # Continuous variables. Beyond, one model takes more than a second.
SETTLED = 1e-3  # A share of the sum. Smaller gains leave the best trial where it is, for its errors.
PROBE = 0.004  # Near enough to give the Jacobian, and far enough for outputs printed to five digits.
FAR_PROBES = (20, -20)  # Times as far, for outputs with fewer digits.

# Scales of the axes.
OWN_SIZES = 5.0  # A stiff variable's side shrinks to so many times its value.
NEAR_ZERO = 0.01  # A value that is this small for its range is taken to be of the right size.
STIFF_SIDE = 0.3  # Any stiff variable's side may shrink to this.

# The model of the residuals takes the likeliest of these.
BENDS = (
    1e4,
    100.0,
    10.0,
    3.0,
    1.0,
    0.3,
    0.1,
    0.03,
    0.01,
    1e-3,
)  # The slopes change by their size so far off.
NOISES = (0.0, 1e-11, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)  # The move that equals the noise.
UNEXPLAINED = 0.03  # Of the cubic term's variance. It lets far trials be missed, so that near ones are not.

# When the errors are in doubt.
NEAR = 0.03  # It takes trials this near to say that the data do not determine a parameter,
COVERED = 0.05  # and their directions must cover every other by this much.
SIGNIFICANT = 3.0  # An effect counts if it is so many times its own error.
VAGUE = 0.03  # An error above this share of the largest effect means too few trials, not too few data.
