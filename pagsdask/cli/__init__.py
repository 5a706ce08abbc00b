"""The `pagsdask` command, and the run files that it reads."""

from pagsdask.cli.entry import main

__all__ = ["main"]
