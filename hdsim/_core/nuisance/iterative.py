"""Least squares on very many fixed effects, within the threads that a fit may use.

The solver of the package ``within`` has one pool of threads for the whole process. Its size is read
from RAYON_NUM_THREADS at the first use, and its threads do not survive a fork. Where that pool is
too large or dead, scipy's solver takes over, which is slower if few rows connect the levels.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import linalg

from ..arrays import Indices, Matrix, Vector, indicator, stacked

# Where the solvers stop, and when they give up.
_TOLERANCE, _MOST_ITERATIONS = 1e-11, 5000

most_threads: ContextVar[float] = ContextVar("most_threads", default=np.inf)


class _Pool:
    """What is known of that pool."""

    def __init__(self) -> None:
        self.size: float | None = None
        self.dead = False
        self._lock = threading.Lock()
        if hasattr(os, "register_at_fork"):  # Windows cannot fork
            os.register_at_fork(after_in_child=self._forked)

    def _forked(self) -> None:
        self.dead, self._lock = "within" in sys.modules, threading.Lock()

    def serves(self) -> bool:
        """Whether the pool may be used here. The first to ask starts it."""
        if self.dead:
            return False
        with self._lock:
            self.size = self.size or self._started(most_threads.get())
        return self.size <= most_threads.get()

    @staticmethod
    def _started(wanted: float) -> float:
        import joblib

        cores, given = joblib.cpu_count(), os.environ.get("RAYON_NUM_THREADS", "")
        if given or "within" in sys.modules or wanted == np.inf:  # it is not ours to size
            return int(given) if given.isdigit() and int(given) else cores
        import within

        os.environ["RAYON_NUM_THREADS"] = str(int(wanted))
        try:
            codes = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], dtype=np.uint32, order="F")
            within.Solver(codes).solve_batch(np.asfortranarray(np.eye(4)))
        finally:
            del os.environ["RAYON_NUM_THREADS"]
        return wanted


_pool = _Pool()


class IterativeSolver:
    """The effects of all factors' levels, side by side, that fit some vectors best."""

    def __init__(self, codes: Sequence[Indices], weights: Vector) -> None:
        self._codes, self._weights = codes, weights
        self._hard = False  # whether scipy's solver has failed

    def solve(self, vectors: Matrix) -> Matrix:
        """One row of effects for each row of ``vectors``."""
        if not _pool.serves() and not self._hard:
            if (found := self._serially(vectors)) is not None:
                return found
            self._hard = True
        if _pool.dead:
            raise ValueError(
                "These fixed effects need a solver whose threads did not survive the fork that "
                "made this process. Start workers by multiprocessing.get_context('spawn'), or by "
                "joblib."
            )
        return self._on_pool(vectors)

    @cached_property
    def _solver(self) -> Any:
        import within

        return within.Solver(np.array(self._codes, dtype=np.uint32).T, self._weights)

    def _on_pool(self, vectors: Matrix) -> Matrix:
        import within

        options = within.LsmrOptions(_TOLERANCE, _MOST_ITERATIONS)
        found = self._solver.solve_batch(np.asfortranarray(vectors.T), options)
        if not all(found.converged):
            raise ValueError(
                f"The fixed effects could not be taken out: demeaning did not converge in "
                f"{_MOST_ITERATIONS:,} iterations. Few rows connect their levels, or the weights "
                "are extreme. Keep the largest connected group of rows, or absorb fewer factors."
            )
        return np.asarray(found.x.T)

    def _serially(self, vectors: Matrix) -> Matrix | None:
        """By LSMR on dummies of unit length; or None, if that takes too many steps."""
        root = np.sqrt(self._weights)
        scales = [np.bincount(codes, self._weights) ** -0.5 for codes in self._codes]
        pairs = zip(self._codes, scales, strict=True)
        dummies = stacked([indicator(codes, root * scale[codes]) for codes, scale in pairs]).T
        found, tolerance = [], _TOLERANCE / 100
        for vector in vectors * root:
            effects, stop, *_ = linalg.lsmr(
                dummies, vector, 0.0, tolerance, tolerance, 0.0, _MOST_ITERATIONS // 10
            )
            if stop == 7:  # out of steps
                return None
            found.append(effects)
        return np.array(found) * np.concatenate(scales)
