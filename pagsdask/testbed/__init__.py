"""Test problems with known optima."""

from pagsdask.testbed.genopt import genopt_example
from pagsdask.testbed.gkls import GKLS
from pagsdask.testbed.gkls_batch import GKLSBatch
from pagsdask.testbed.problems import EXAMPLES, Example, example, vibration_isolator

__all__ = ["EXAMPLES", "GKLS", "Example", "GKLSBatch", "example", "genopt_example", "vibration_isolator"]
