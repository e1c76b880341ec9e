"""The public models, and the work that takes their data and options to a fit."""
