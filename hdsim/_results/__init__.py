"""The results of a fit, and every question that they answer."""
