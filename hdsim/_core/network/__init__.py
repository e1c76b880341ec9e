"""The partial correlations of all pairs of nodes. See docs/method.md."""
