"""Least squares without derivatives: descents on a model of every residual, and standard errors."""
