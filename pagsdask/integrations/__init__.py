"""Lets other optimisation libraries run pagsdask's searches."""
