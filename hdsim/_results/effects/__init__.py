"""Marginal effects, curves, predictions and residuals."""
