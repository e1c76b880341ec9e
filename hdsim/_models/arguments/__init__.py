"""Checking the arguments of constructors and of ``fit``."""
