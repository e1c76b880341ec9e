"""Each coefficient's direction: nodewise regressions and their alternatives."""
