"""Tests of sets of columns that need directions of their own."""
