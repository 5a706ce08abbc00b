"""Runs an external program as an objective or a constraint."""

from pagsdask.evaluation.program.errors import MissingOutput, ProgramError, ProgramTimeout
from pagsdask.evaluation.program.program import Program

__all__ = ["MissingOutput", "Program", "ProgramError", "ProgramTimeout"]
