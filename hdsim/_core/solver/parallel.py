"""Blocks of work over joblib.

Callers cut their work into blocks whose size depends on the problem alone, and BLAS runs on one
thread inside each, so that no result depends on the number of workers or on where they are.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from ..nuisance.iterative import most_threads
from .progress import Stage, shown

_Shared = TypeVar("_Shared")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Work that ends sooner than this many seconds shows no bar.
_QUIET_SECONDS = 2.0
# Compiled code returns to Python about this often, in seconds.
_MOMENT = 0.1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (scipy has a BLAS of its own, which must be loaded by now)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _on_passing_thread(function: Callable[[], None]) -> None:
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


class _BlasLimit:
    """Holds BLAS to one thread while anyone is inside.

    Some libraries keep that setting for each thread, and others for the whole process. The latter
    is changed by the first to enter and restored by the last to leave, both from a thread that
    ends at once, since threadpoolctl ignores all other threads while the one that set it lives.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside: set[int] = set()
        self._limit: Any = None

    def _set(self) -> None:
        self._limit = _blas().limit(limits=1)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        thread = threading.get_ident()
        blas = _blas()
        if thread in self._inside:
            yield
            return
        try:
            with self._lock:
                self._inside.add(thread)
                if len(self._inside) == 1:
                    _on_passing_thread(self._set)
            with blas.limit(limits=1):
                yield
        finally:
            with self._lock:
                self._inside.discard(thread)
                if not self._inside:
                    _on_passing_thread(self._limit.restore_original_limits)


serial_blas = _BlasLimit()


_task = threading.local()  # its ``abandoned`` is set once nobody waits for this thread's work


def moments(total: int) -> Iterator[slice]:
    """Slices of independent problems that each take a moment, so that Ctrl-C is heard."""
    start, size = 0, 2
    while start < total:
        if getattr(_task, "abandoned", None) is not None and _task.abandoned.is_set():
            raise KeyboardInterrupt
        began = time.perf_counter()
        yield slice(start, min(start + size, total))
        start += size
        size = max(min(8 * size, int(size * _MOMENT / (time.perf_counter() - began + 1e-9))), 1)


def _run(
    function: Callable[[_Shared, _Item], _Result],
    shared: _Shared,
    item: _Item,
    abandoned: threading.Event | None = None,
) -> _Result:
    outer = getattr(_task, "abandoned", None)
    _task.abandoned = abandoned or outer
    try:
        with serial_blas():
            return function(shared, item)
    finally:
        _task.abandoned = outer


def _unpacked(parcel: bytes) -> Any:
    import pickle

    return pickle.loads(parcel)


def _on_cluster(
    client: Any, function: Callable[[Any, _Item], _Result], shared: Any, items: Sequence[_Item]
) -> Iterator[_Result]:
    """Run on Dask, with ``shared`` as a task's result that workers fetch from each other.

    joblib would scatter it, and scattered data is lost for good with the worker that holds it.
    """
    import warnings

    import cloudpickle

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        parcel = client.submit(_unpacked, cloudpickle.dumps(shared), pure=False)
    tasks = [client.submit(_run, function, parcel, item, pure=False) for item in items]
    try:
        yield from (task.result() for task in tasks)
    finally:
        client.cancel([*tasks, parcel])


@dataclass(frozen=True)
class Runner:
    """Where blocks of work run, and whether a bar shows them."""

    n_jobs: int = 1
    progress: bool = False
    delay: float = _QUIET_SECONDS
    prefer: str = "threads"

    def map(
        self,
        function: Callable[[_Shared, _Item], _Result],
        shared: _Shared,
        items: Sequence[_Item],
        label: str,
    ) -> Iterator[_Result]:
        """``function(shared, item)`` for each item, in order."""
        stage = Stage(label, len(items))
        with self._shown(stage):
            for result in self._results(function, shared, items):
                stage.done += 1
                yield result

    @contextmanager
    def stage(self, label: str) -> Iterator[None]:
        """Name the work that is done inside, and hold libraries to the threads it may use."""
        import joblib

        workers = self.workers
        limit = most_threads.set(
            workers if workers > 0 else max(joblib.cpu_count() + 1 + workers, 1)
        )
        try:
            with serial_blas(), self._shown(Stage(label, None)):
                yield
        finally:
            most_threads.reset(limit)

    def _shown(self, stage: Stage) -> AbstractContextManager[None]:
        return shown(stage, self.delay) if self.progress else nullcontext()

    def _results(
        self, function: Callable[[_Shared, _Item], _Result], shared: _Shared, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        import joblib

        backend, _ = joblib.parallel.get_active_backend(prefer=self.prefer)
        if self.workers == 1 or len(items) <= 1:
            yield from (_run(function, shared, item) for item in items)
        elif isinstance(backend, joblib.parallel.BACKENDS.get("dask", ())):
            yield from _on_cluster(backend.client, function, shared, items)
        else:
            parallel = joblib.Parallel(
                self.workers,
                prefer=self.prefer,
                batch_size=1,
                max_nbytes=None,  # a read-only memory map would make the kernels compile again
                return_as="generator" if backend.supports_return_generator else "list",
            )
            abandoned = threading.Event() if getattr(backend, "uses_threads", False) else None
            try:
                yield from parallel(
                    joblib.delayed(_run)(function, shared, item, abandoned) for item in items
                )
            finally:
                if abandoned is not None:
                    abandoned.set()

    @property
    def workers(self) -> int:
        """``n_jobs``, or in place of all cores the number in ``joblib.parallel_config``."""
        import joblib

        return (joblib.parallel.get_active_backend()[1] or -1) if self.n_jobs == -1 else self.n_jobs

    def locally(self, function: Callable[[_Item], None], items: Sequence[_Item]) -> None:
        """Call a function that writes to this process's memory, on threads."""
        import joblib

        with serial_blas():
            if self.workers == 1 or len(items) <= 2:
                for item in items:
                    function(item)
            else:
                parallel = joblib.Parallel(self.workers, backend="threading", batch_size=1)
                parallel(joblib.delayed(function)(item) for item in items)
