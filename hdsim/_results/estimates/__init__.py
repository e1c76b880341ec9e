"""Estimates with their names, and linear combinations of them."""
