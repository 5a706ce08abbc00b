"""The nested block scheme: its settings, and the search of one level."""
