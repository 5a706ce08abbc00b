"""The tuned numbers of the model search. Lengths are shares of the box's side; N is its dimension.

`benchmarks.search.tuner` shows what changing each would gain.
"""

# The Gaussian process. Normal priors on the logarithms of: the Matérn term's inverse squared length; the
# weights of the linear, bowl and quadratic terms; and the noise.
PRIOR_MEANS = (0.8, 3.5, 2.0, -0.7, -14.0)  # Ripples on a slope and a bowl, and no noise until seen.
PRIOR_WIDTHS = (1.0, 1.5, 2.2, 1.7, 5.0)  # Narrow, since few trials are easily overfitted.
SCALE_WIDTH = 0.7  # The same for the logarithm of each axis's scale.
NOISY_PRIOR = -3.0  # The mean for the noise, if the user has said that there is some.
LEAST_LOGS = (-5.0, -8.0, -8.0, -8.0, -25.0)  # Beyond these ends, and these,
MOST_LOGS, MOST_LOG_SCALE = (6.0, 16.0, 16.0, 16.0, 8.0), 7.0  # rounding spoils the factorisation.
LOG_SHIFTS = (1.0, 0.1)  # Of the median's height. Smaller ones make a spike of the best.
HUGE, FARTHEST = 1e250, 1e9  # Larger values are penalties, and larger gaps are cut, so nothing overflows.

# Learning its hyperparameters.
LONGEST_STEPS, SCALE_STEP = (0.6, 1.5, 1.5, 1.5, 2.0), 0.4  # Each crosses its range in some ten trials.
STEP_GROWTH, STEP_CUT, SHORTEST_STEP = 1.3, 0.5, 0.1  # Rprop's. The optimum moves, so steps never die out.
TURN_PRIOR, TURN_RATE, MOST_TURN = 8.0, 0.7, 0.3  # The prior on the axes' directions weighs as 8 trials.
MOST_TURNED = 30  # Variables. More have too many directions to learn.
TRIALS_A_STEP, WARM_UP = 2, 12  # When many trials come at once, the steps that they earn, and the most.

# The models of many outputs.
KERNELS = (  # Weights of the cubic, multiquadric and quadratic terms, and of the noise.
    (1, 0, 0, 1e-10),  # The safe choice, which bears kinks.
    (0.1, 1, 0.1, 1e-10),  # Smooth.
    (0, 1e-6, 1, 1e-13),  # A quadratic.
    (1, 0, 1, 1e-3),  # Rough,
    (1, 0, 1, 1),  # and very rough.
)
CHOICE_COST = 4.0  # Log likelihood that another kernel, or a bend, must gain. Few trials are soon overfitted.
BEND_STEPS = (8, 3, 1, 0.3)  # Of a bend's strength.
BEND_TRIALS = 3  # Beyond a plane's, which a bend needs.
ZERO_GAP = 1e-3  # A range that ends at 0 has a logarithm as if it ended this far from it.
FAR_LIMIT, MOST_LIMITS = 3, 400  # Limits so many ranges away have no model, and only the nearest have.
FIRST_ERROR = 0.2  # Of the range, for a step of a side, until there are trials to check a plane by.
LEAST_NOISE = 1e-3  # Of the range. Less is rounding.
RESAMPLING_ERROR = 0.02  # Of a function's range. Series that lose more at another length are not modelled.
LEAST_LEAD = -0.5  # The objective's own process takes over if it predicts clearly better.
SURE_DOUBT = 1e-3  # It is not fitted at all where the shared model's slope is as sure as this.
HARD_TRIALS, HARD_DOUBT, BINDING = 3, 0.02, 0.05  # A limit's slope is this unsure after 3N trials, this near:
MOST_HARD, BOLDNESS = 2, 0.9  # so many get a process, and steps hope that they lie so much further out.

# What is modelled.
MOST_FITTED = 150  # Bounds the cubic cost of a fit. A wide round can afford twice as many.
OUTPUT_NEIGHBOURS = 6  # For each variable and one more. That determines a quadratic in up to nine.
POOL = 4  # So many times as many are kept as candidates, which keeps the cost of a long run flat.
SPACING = 0.05  # Of the radius. Other searches' trials that lie closer count once.
NAME_DISTANCE = 0.35  # Two names of a choice are then half a side apart.
FAILURE_LIMIT = -0.8  # Failure is 1 and success −1, so a step may have about one chance in ten of failing.
HORIZON = 30  # Sides of such a scaled box. Trials further off are not fitted.

# The trust region. Radii are for each variable, and are multiplied by √N.
RADIUS, LEAST_RADIUS = 0.17, 1e-8  # Wide enough to see past ripples.
LONGEST = 0.46  # The largest radius, and the first steps, so that noise hardly tilts the first slope.
SMALL = 0.55  # Of those lengths, for a restart.
GROWTH, SHRINKAGE = 1.7, 0.6  # Times a step that gained; and after some that did not,
PATIENCE, QUICK = 8, 0.7  # which are so many, or so many times √N by the outputs' models.
SHORT_STEP, LEAST_STEP = 0.03, 1e-7  # Of the radius: the region is too large; the step is a repeat.
IDLE_STEPS, LEAP_STARTS = 4, 6  # Short steps until it has settled. The second searches the box from so many.
ROUGH = 0.03  # Of a limit's range in the region. With more noise the region shrinks slowly.
WEIGHT = 4.0  # For a violation, against a gain, each in its own range.
OUTSIDE = 3  # It returns inside the limits after so many steps, or after N / 2.

# Finding a step.
OPTIMISM = 1.8  # Deviations below the objective's mean.
CAUTION, MOST_CAUTION = 0.3, 2.5  # Errors inside the limits: usually, and on the way back.
DESCENT_STEPS = 20  # More found no better trials.
PENALTY = 300.0  # For a violation, against the cost, each over its spread.
MODEL_STEPS, MODEL_WORK, NEWTON_STEPS = 30, 600, 8  # Of SQP, and times N; and of the way back inside.
BOX = 1.5  # A box of so many radii along each axis stands in for the ball under constraints.
LATTICE_ROUNDS, LATTICE_KEPT = 3, 4  # Bound the search among discrete values.
LATTICE_REACH = 1.5  # Values and radii: a little slack, as no lattice point is where aimed.

# Many slots.
REACHES = (2.5, 0.4, 0.15)  # Of the radius, for the further steps of a round, which so finds the right one.
FIRST_SPREAD = (0.6, 1.5)  # Of the radius, for the further points of the first round.
SPREADS, PRESELECTION = (0.12, 1.3), 4  # Samples at all scales inform the next fit. Each is the best of four.
BELIEVED, CHUNKS = 32, 16  # Bound the points under way that the model counts, and the fits of a round.
CAPACITY, MOST_REGIONS = 14, 8  # Slots for each variable. More teach one model little, and go to others.

# The least-squares quadratic of a wide round.
QUADRATIC_WIDTH, QUADRATIC_SHARE = 1.5, 0.75  # With so many slots for each term, it gets this share of them.
MOST_QUADRATIC, RECENT_ROUNDS = 20, 8  # Variables and rounds, which bound the cost of a fit.
TRIALS_A_TERM, TRUSTED_SHARE = 3, 0.3  # The trials of a fit, and the lowest ones, which count alike.
DAMPED_SHARE, MOST_DAMPED, DAMPINGS = 0.25, 24, (1e-4, 30.0)  # From Newton's step to a short one downhill.
FLATTEST, NARROWEST = 1e-8, 1e4  # Bound the ratios of curvatures, and of the shape's axes, against rounding.
SHAPE_RATE = 0.25  # Half of the way to the fitted contours, since one fit may be far off.
QUADRATIC_SPREADS, QUADRATIC_SHRINKAGE = (0.3, 6.0), 0.45  # Of the fitted trials' spread; less after no gain.

# Sharing the trials among regions.
WINDOW, WINDOW_ROUNDS = 10, 3  # Gains are judged over 2N + 10 trials, or three rounds.
SLIGHT_GAIN, SLIGHT_SHARE = 2.5e-4, 3e-3  # Of the typical gap, and of the value: time to look elsewhere too.
SPENT_WINDOWS, SAME_BASIN = 3, 0.1  # A region ends after so many with no gain, or this near the leader.
LEADER_SHARE, NOISY_LEADER_SHARE = 0.2, 0.7  # For a leader that has slowed. Noise needs trials to average.
LAST_DIGITS, NEXT_DIGITS = 1e-5, 1e-4  # Of the typical gap, for the best two. Then descents gain faster.
BRANCH_SHARE = 0.5  # Of the restarts, for discrete neighbours of the best trial.
RESTART_CANDIDATES = 10  # The one furthest from other regions wins. Of more, that would always be a corner.
REPLAYED = 2000  # Earlier trials. Older ones still serve the models.
REACH, SLOWED_REACH = 2.0, 0.2  # Radii within which a region takes an earlier trial for its own.
