"""Describes a problem: its variables, constraints and criteria, and what a trial can find."""
