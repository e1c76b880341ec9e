"""Checking the data before a fit, and settling which rows and columns are fitted."""
