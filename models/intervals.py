"""What confidence intervals share."""

Z_95 = 1.959963984540054
"""The standard errors on each side of a 95% interval."""
