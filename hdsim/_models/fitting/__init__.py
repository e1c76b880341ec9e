"""From a model and its checked options to all that its results hold."""
