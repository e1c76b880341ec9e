"""The steps of each method: penalties, directions, corrections and multipliers."""
