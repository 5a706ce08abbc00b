"""The search for the design that is best at its worst conditions, and throughout its tolerances."""
