"""Designs: points that are chosen before any trial, with no search."""
