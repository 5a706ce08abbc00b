"""The loops that run a search."""
