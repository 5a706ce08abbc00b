"""The tuned numbers of the nested block scheme."""

GPU_VECTOR = 256  # Trials an iteration of the last level, since a launch costs as much as many points.
LOCAL_PERIOD = 1  # GSA's q. Short visits gain most near the best trial, so every other trial is local.
TRIALS_A_VARIABLE = 2  # A shorter visit says nothing of its subproblem.
MOST_GROWTH = 0.5  # After k trials a visit makes up to √k, so that breadth grows as fast as depth.
DEPTH = 1.5  # New subproblems open while the average one has had so many visits' worth of trials.
PATIENCE = 8  # After so many proposals of only repeats, which discrete variables cause, points are random.
DRAWS_A_POINT = 64  # So many random draws for each point seen, all of them repeats, mean that none is left.
NEIGHBOURS = 3  # For each coefficient of the plane through their solutions, which are only roughly right.
FLATTEST = 0.05  # Along a direction in which the neighbours spread less than this share, it does not tilt.
# With "auto", a subproblem's two hints say most of what there is to know, so many are opened with only those.
HINTS = 2
TRIALS_AN_OPENING = 8  # The rest go to the subproblems that rank well.
# Below a level of "auto".
EXTRA_TRIALS = 3  # Beyond one for each variable: the hint, and two steps. More would crowd the models above.
REACH = 2.0  # Times the hint's distance from the best trial, so that probes suit the scale of those models.
MOST_REACH = 0.5  # Wider probes tell those models little of a rough function.
LEAST_REACH = 1e-5  # A hint this near is a finite difference or a last digit, and is tried alone.
