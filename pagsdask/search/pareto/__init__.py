"""Searches over several criteria."""
