"""The default search over several criteria."""
