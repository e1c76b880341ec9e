"""Numerical work that knows no statistics: the lasso, Newton steps, rank and threads."""
