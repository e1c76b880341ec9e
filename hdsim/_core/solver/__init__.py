"""Numerical work that knows no statistics: the lasso's solver, the sampler, and threads."""
