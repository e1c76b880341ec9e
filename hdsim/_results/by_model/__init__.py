"""What the results of particular models add."""
