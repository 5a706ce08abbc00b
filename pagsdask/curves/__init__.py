"""Space-filling curves (evolvents) and their inverses."""
