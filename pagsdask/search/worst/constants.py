"""The tuned numbers of the worst-case search. M is the number of conditions and tolerances."""

COVER = 2  # A full search spreads so many times M + 1 trials over the conditions.
DEEPENING = 0.1  # The answer gets this share of all later trials, so that no peak is missed for good.
PAUSE = 0.1  # Between full searches lie the trials of the last one, or this share of all if that is more.
SLIGHT, SLACK = 1e-3, 0.1  # A rise is not worth a trial below this share of a value, or of a limit's room.
ROUNDS = 3  # For each function, the most trials with which a new design follows the models to its worst.
RESTART = 4  # Trials for which the outer level may go on, once it is seen to lack a condition.
KEPT, PIECES = 24, 48  # The most conditions that the outer level knows, and about how many pieces it sees.
MOST_ENTRIES = 200  # Of a longer series only the worst entry is modelled.
