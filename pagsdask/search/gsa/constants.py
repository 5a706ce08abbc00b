"""The limits and tuned numbers of the index method. Kernels must import this module, not names from it."""

MAX_DIMENSION = 100  # For GSA, which has nothing but the curve. Far fewer already defeat it.
MAX_DENSITY = 51  # The finest curves add a halving, and beyond 52 neighbouring cells are the same float64.
LEAST_DENSITY, LEAST_BITS = 12, 32  # Few dimensions get a finer curve, so that no budget runs out of cells.
SPARE_DENSITY = 2  # Cells of a quarter of `eps` let an interval get that short.
FIRST_STEP = 0.1  # Of the box's side. The paper does not give Hooke and Jeeves's first step.
PATIENCE = 16  # Points outside the cube in a row, after which a curve also splits blocked intervals.
NEAR = 12  # Up to so many steps along the list are quicker than a search tree.
