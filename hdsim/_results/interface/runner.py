"""From ``n_jobs`` and ``progress`` to where work runs."""

from __future__ import annotations

import sys
from typing import Any

from ..._core.solver.parallel import Runner
from ..._messages import is_number, one_of


def runner_of(n_jobs: Any, progress: Any) -> Runner:
    """Where work runs, and whether a bar shows it."""
    if not is_number(n_jobs) or n_jobs != int(n_jobs) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    if isinstance(progress, bool):
        return Runner(int(n_jobs), progress, delay=0.0)
    one_of(progress, "progress", ["auto"], also="True or False")
    terminal = getattr(sys.stderr, "isatty", bool)()
    return Runner(int(n_jobs), terminal or "ipykernel" in sys.modules)
