"""Local searches, each a generator that yields points and is sent their outcomes."""
