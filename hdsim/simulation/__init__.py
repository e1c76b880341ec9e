"""Simulated designs and outcomes, and what the method achieves on them.

:func:`simulate` answers "on my columns, with effects like these, does the interval cover, and what
could I detect?"
"""

from ._data import make_design, make_errors, make_outcome
from ._study import simulate

__all__ = ["make_design", "make_errors", "make_outcome", "simulate"]
