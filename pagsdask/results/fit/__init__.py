"""The standard errors of a fit, from a model of the residuals near its best trial."""
