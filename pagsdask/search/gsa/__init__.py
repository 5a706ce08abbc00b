"""The papers' interval search along a curve, and its stages."""
