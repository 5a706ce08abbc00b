"""The tuned numbers of the worst-case search. M is the number of conditions and tolerances."""

COVER, EXTRA_COVER = 2, 2  # A full search spreads 2M + 2 trials over the conditions.
DEEPENING = 0.1  # The answer gets this share of all later trials, so that no peak is missed for good.
PAUSE = 1.0  # Between full searches, the outer level gets so many times the trials of the last one.
SLIGHT, SLACK = 1e-3, 0.1  # A rise is not worth a trial below this share of a value, or of a limit's room.
ROUNDS = 3  # Trials for each function with which a new design follows the models to its worst.
NEIGHBOURS, MOST_NEIGHBOURS = 12, 120  # Trials of a fit: for each variable, and at most.
KEPT, PIECES = 24, 48  # The conditions that the outer level may see, and about how many pieces it gets.
MOST_ENTRIES = 200  # Of a longer series only the worst entry is modelled.
PATIENCE, VOTERS, RESTART, LEAST, LATE_PAUSE, STOOD, LONG, POOL = 1, 20, 4, 1, 0.1, 3, 3, 200
