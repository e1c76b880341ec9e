"""One line that says what a long fit is doing, and whose clock runs whatever that is."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

# Seconds between two updates of the line.
_TICK = 0.25
# The functions that numba is compiling.
compiling: list[object] = []
_open = threading.local()  # its ``line`` is the one that this thread shows


@dataclass(eq=False)
class Stage:
    """Work of which ``done`` parts are finished, out of a ``total`` if that is known."""

    label: str
    total: int | None
    done: int = 0
    began: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        from tqdm import tqdm

        layout = "{desc}: {elapsed} so far"
        if self.total:
            layout = "{desc}: {percentage:3.0f}%|{bar:15}| {elapsed} so far, {remaining} left"
        elapsed = time.monotonic() - self.began
        return str(
            tqdm.format_meter(self.done, self.total, elapsed, prefix=self.label, bar_format=layout)
        )


class _Line:
    def __init__(self, delay: float) -> None:
        from tqdm.auto import tqdm

        self.stages = list[Stage]()
        self.ended = threading.Event()
        self.bar = tqdm(
            file=sys.stderr,
            delay=delay,
            leave=False,
            bar_format="{desc}",
            miniters=0,
            mininterval=0,
        )
        self.ticker = threading.Thread(target=self._tick, daemon=True)
        self.ticker.start()

    def _tick(self) -> None:
        while not self.ended.wait(_TICK):
            self.show()

    def show(self) -> None:
        """The outermost stage that can be counted, or else the innermost."""
        if stages := list(self.stages):
            text = str(next((stage for stage in stages if stage.total), stages[-1]))
            self.bar.set_description_str(
                text + " (compiling, which happens once)" * bool(compiling), refresh=False
            )
            self.bar.update(0)


@contextmanager
def shown(stage: Stage, delay: float) -> Iterator[None]:
    """Show a stage, once the outermost has taken ``delay`` seconds."""
    outer = getattr(_open, "line", None)
    line = _open.line = outer or _Line(delay)
    line.stages.append(stage)
    try:
        line.show()
        yield
    finally:
        line.stages.remove(stage)
        if outer is None:
            _open.line = None
            line.ended.set()
            line.ticker.join()
            line.bar.close()
