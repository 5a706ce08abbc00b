"""How busy workers stay, and what faults do to a run."""
