"""Test problems with known optima."""

from pagsdask.testbed.gkls import GKLS

__all__ = ["GKLS"]
