"""The warning that hdsim gives. Bad input raises ``ValueError`` or ``TypeError``."""

__all__ = ["HdsimWarning"]


class HdsimWarning(UserWarning):
    """Something about the data or the fit that bears on how the results should be read."""
