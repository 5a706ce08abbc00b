"""Runs a search in this process."""
