"""How fast trials run."""
