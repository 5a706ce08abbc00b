"""The result of a sample, with its statistics and its pictures."""
