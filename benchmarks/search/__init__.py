"""How few trials the searches need, and their own time."""
