"""The tuned numbers of a fit's search. Lengths are shares of the box's side, after scaling."""

SETTLED = 1e-3  # A share of the sum. Smaller gains leave the best trial where it is, for its errors.
PROBE = 0.004  # Near enough to give the Jacobian, and far enough for outputs printed to five digits.
FAR_PROBES = (20, -20)  # Times as far, for outputs with fewer digits.
OWN_SIZES = 5.0  # A stiff variable's side shrinks to so many times its value.
