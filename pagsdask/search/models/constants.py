"""The tuned numbers of the model search. Lengths are shares of the box's side; N is its dimension.

Most were set by regressing the digits gained on random changes of all of them at once, over BBOB instances
11 to 199 and a family of analogue filters.
"""

# Normal priors on the logarithms of: the Matérn term's inverse squared length; the weights of the linear,
# bowl and quadratic terms; the noise; and the noise that grows with the distance from the centre.
PRIOR_MEANS = (0.8, 3.0, 2.0, 0.0, -14.0, -12.0)  # Ripples on a slope and a bowl, and no noise until seen.
PRIOR_WIDTHS = (1.0, 1.5, 2.2, 1.7, 5.0, 5.0)  # Narrow, since few trials are easily overfitted.
VAGUE_WIDTHS = (1.5, 4.0, 4.0, 4.0, 5.0, 5.0)  # Limits must be met exactly, and are often nearly polynomial.
SCALE_WIDTH, VAGUE_SCALE_WIDTH = 0.7, 1.5  # The same for the logarithm of each axis's scale.
NOISY_PRIOR = -3.0  # The mean for the noise, if the user has said that there is some.
LEAST_LOGS = (-5.0, -8.0, -8.0, -8.0, -25.0, -25.0)  # Beyond these ends, and these,
MOST_LOGS, MOST_LOG_SCALE = (6.0, 16.0, 16.0, 16.0, 8.0, 8.0), 7.0  # rounding spoils the factorisation.

# Learning the hyperparameters.
LONGEST_STEPS, SCALE_STEP = (0.6, 1.5, 1.5, 1.5, 2.0, 2.0), 0.4  # Each crosses its range in some ten trials.
STEP_GROWTH, STEP_CUT, SHORTEST_STEP = 1.3, 0.5, 0.1  # Rprop's. The optimum moves, so steps never die out.
TURN_PRIOR, TURN_RATE, MOST_TURN = 8.0, 0.7, 0.3  # The prior on the axes' directions weighs as 8 trials.
MOST_TURNED = 30  # Variables. More have too many directions to learn.
TRIALS_A_STEP, WARM_UP = 2, 12  # When many trials come at once, the steps that they earn, and the most.

# Warps. Shifts are in units of the median's distance above the least value.
LOG_SHIFTS, ROOT_SHIFTS = (3.0, 1.0, 0.3, 0.1, 0.03), (0.3, 0.03)  # Smaller ones make a spike of the best.
HUGE, FARTHEST = 1e250, 1e9  # Larger values are penalties, and larger gaps are cut, so nothing overflows.

# What is modelled.
SPARE_NEIGHBOURS, EXTRA_NEIGHBOURS = 3, 6  # Trials beyond a quadratic's needs: for each variable, and in all.
MOST_NEIGHBOURS, WIDE_NEIGHBOURS = 150, 280  # Bound the cubic cost of a fit; a wide round can afford more.
POOL = 4  # So many times as many are kept as candidates, which keeps the cost of a long run flat.
SPACING, OWN_SPACING = (
    0.05,
    1e-3,
)  # Of the radius. Closer trials count once: others', and its own among limits.
NAME_DISTANCE = 0.35  # Two names of a choice are then half a side apart.
FAILURE_LIMIT = -0.8  # Failure is 1 and success −1, so a step may have about one chance in ten of failing.

# The trust region. Radii are for each variable, and are multiplied by √N.
RADIUS, MOST_RADIUS, LEAST_RADIUS = 0.17, 0.42, 1e-8  # Wide enough to see past ripples.
DESIGN_STEP, NEAR_FACE = 0.42, 0.3  # First steps are long, so that noise hardly tilts the first slope.
LEAST_DESIGN_STEP = 0.05  # Even around given trials that lie close together.
FIRST_SPREAD = (0.6, 1.5)  # Of the radius, for the further points of a wide first round.
NEAR_ZERO, HUGE_RANGE = (
    0.01,
    1e4,
)  # A value within this of 0 sets the scale of its axis; so does 0 in such a range.
HORIZON = 30  # Sides of such a scaled box. Trials further off are not fitted.
LONG_STEP, GROWTH = 0.7, 1.5  # A gain near the edge shows that the region is too small.
PATIENCE, SHRINKAGE = 6, 0.6  # A trial that does not gain still teaches the model, so several may fail.
SHORT_STEP, LEAST_STEP = 1e-3, 1e-7  # Of the radius: the region is too large; the step is a repeat.
FOLLOW, LEAST_FOLLOW = 1.6, 0.25  # After a wide round the radius follows the length of the best step.
TIES, TIE_DISTANCE = 2, 1e-3  # Equal values this near show that the outputs have no more digits.

# What a step looks for, in deviations of the model.
OPTIMISM, OPTIMISM_A_MISS, MOST_OPTIMISM = 1.2, 0.6, 3.3  # Follow gains, and explore when there are none.
WORTHWHILE = 0.05  # A gain of this share of the usual gap to the centre is not a miss.
GREEDY_EVERY = 5  # Misses. One step in so many trusts the mean, or the last digits would never come.
CAUTION, CAUTION_A_MISS, MOST_CAUTION = 0.3, 0.7, 2.5  # Near the limits, and further in after a violation.

# Finding that step.
CANDIDATES, DESCENT_STEPS = 40, 20  # More found no better trials.
PENALTY = 300.0  # For a violation, against the cost, each over its spread.
MODEL_STEPS, MODEL_WORK, NEWTON_STEPS = 30, 600, 8  # Of SQP, and times N; and of the way back inside.
BOX = 1.5  # A box of so many radii along each axis stands in for the ball under constraints.
LATTICE_CANDIDATES, LATTICE_ROUNDS, LATTICE_KEPT = 100, 3, 4  # Bound the search among discrete values.
ROUNDING, LATTICE_REACH = 0.75, 1.5  # Values and radii: a little slack, as no lattice point is where aimed.
CURVATURE_STEP, LEAST_CURVATURE = 0.1, 1e-4  # Of the radius, and of the largest: for a descent that goes on.

# Many slots.
AIMED, AIMED_WIDE, AIMED_SHARE = 16, 8, 0.25  # Points chosen one by one. The rest sample around the first.
REACHES = (1.0, 1.0, 2.0, 0.4, 4.0, 0.15)  # Of the radius, slot by slot: a round also finds the right one.
GREEDY_WIDTH = 4  # From so many slots on, one of them always trusts the mean.
SPREADS, PRESELECTION, BATCH_OPTIMISM = (0.12, 1.3), 4, 1.0  # Samples at all scales inform the next fit.
AHEAD_SHARE, PATH = 0.25, 3  # This share of them carries on the moves from so many earlier centres,
AHEAD, AHEAD_SCATTER = (0.5, 4.0), 0.6  # so many times as far, and strays by up to this share of the way.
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
WINDOW, EXTRA_WINDOW, WINDOW_ROUNDS = 2, 10, 3  # Gains are judged over 2N + 10 trials, or three rounds.
LATER_WINDOW = 0.6  # A region that is behind the leader has this share of that to show its worth.
SLIGHT_GAIN, SLIGHT_SHARE = 1.5e-4, 3e-3  # Of the typical gap, and of the value: time to look elsewhere too.
SETTLED, RECENT, TIED = 4, 5, 0.5  # So it is at once, if 4 of 5 trials tie to within half of that.
HOPELESS_GAIN = 0.1  # A window that gains this share of the way to the leader will not get there.
SPENT_WINDOWS, SAME_BASIN = 3, 0.1  # A region ends after so many with no gain, or this near a better one.
LEADER_SHARE, NOISY_LEADER_SHARE = 0.2, 0.7  # For a leader that has slowed. Noise needs trials to average.
LAST_DIGITS, NEXT_DIGITS = (
    1e-6,
    1e-4,
)  # Of the typical gap, for the best two. Then finite differences gain faster.
BRANCH_SHARE = 0.5  # Of the restarts, for discrete neighbours of the best trial.
LATER_REACH = (0.25, 0.1, 0.15)  # A restart stays small, or the models would lead it back to the leader.
RESTART_CANDIDATES, RESTART_RANGE = 10, (0.1, 0.9)  # Far from others, yet not always in a corner.
REPLAYED = 2000  # Earlier trials. Older ones still serve the models.
REACH, SLOWED_REACH = 2.0, 0.2  # Radii within which a region takes an earlier trial for its own.
WIDE_AIMS = ((1, 0.3), (2.5, 0.3), (0.4, 0.3), (1, 3), (0.15, 2))
WIDE_SPREADS = (0.1, 0.7)

# The models of many outputs. Chosen by their errors on recorded steps of the tuning set of designs.
KERNELS = (  # Weights of the cubic, multiquadric, quadratic and separable quadratic terms, and of the noise.
    (1, 0, 0, 0, 1e-10),  # The safe choice, which bears kinks.
    (0.1, 1, 0.1, 0.1, 1e-10),  # Smooth.
    (0, 1e-6, 1, 0, 1e-13),  # A quadratic.
    (0, 1e-3, 1e-4, 1, 1e-10),  # Nearly a sum of parabolas.
    (1, 0, 1, 1, 1e-3),  # Rough,
    (1, 0, 1, 1, 1),  # and very rough.
)
CHOICE_COST = (
    4.0  # Log likelihood that another kernel, or a bend, must gain. Few trials are easily overfitted.
)
BEND_STEPS, BEND_TRIALS = (
    (12, 5, 2, 0.8, 0.3, 0.12),
    3,
)  # Of its strength; trials beyond a plane's that it needs.
ZERO_GAP = 1e-3  # A range that ends at 0 has a logarithm as if it ended this far from it.
OUTPUT_NEIGHBOURS = 8  # For each variable and one more. With fewer, a quadratic is not seen to be one.
FAR_LIMIT, MOST_LIMITS = 3, 400  # Limits so many ranges away have no model, and only the nearest have.
FIRST_ERROR = 0.2  # Of the range, for a step of a side, until there are trials to check a plane by.
LEAST_NOISE, ROUGH = (
    1e-3,
    0.03,
)  # Of the range: less is rounding. Of a region's range: it then shrinks slowly.
RESAMPLING_ERROR = 0.02  # Of a function's range. Series that lose more at another length are not modelled.
HARD_TRIALS, HARD_DOUBT, BINDING = (
    3,
    0.02,
    0.05,
)  # A limit's slope is this unsure after 3N trials, this near it:
MOST_HARD, BOLDNESS = 2, 1.5  # so many get a process, and every other step hopes that they lie further out.

# A region that follows those models.
LIMITED_DESIGN = 0.25  # Shorter first steps, since limits are met only where their slopes are right.
LIMITED_GROWTH, LIMITED_SHRINKAGE = 1.8, 0.5  # Times a step that gained; and in √N steps that did not.
LIMITED_SHORT, FAST_SHRINKAGE = 0.03, 0.4  # A step this short for the radius shows that it is far too large.
WEIGHT, MOST_GAIN = 2.0, 1.5  # The least for a violation, and the most that a gain counts, in ranges.
LEAST_OUTSIDE, OUTSIDE = 3, 0.5  # It returns inside after so many steps, or after so many for each variable.
LEAD_MEMORY, LEAST_LEAD = 0.8, -0.5  # The objective's own process takes over if it predicts clearly better.
IDLE_STEPS, LEAP_STARTS = (
    4,
    6,
)  # Short steps until it has settled. The later ones search the box, from so many.
WIDE_AIMS = ((1, 0.3), (2.5, 0.3), (0.4, 0.3), (1, 3), (0.15, 2))  # Radii and cautions of a round's steps.
WIDE_SPREADS = (0.1, 0.7)  # Of the first step's length, for the trials around it.
