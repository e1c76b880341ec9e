"""Tests of restrictions, groups and clusters, and what tests return."""
