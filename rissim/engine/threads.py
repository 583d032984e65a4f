"""Asks the controllers of a network's cells on several threads."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Answer = TypeVar("Answer")

MOST_THREADS = 256
# Only kernels run side by side. A quicker decision is mostly Python, which threads slow down.
_WORTH_A_THREAD_S = 0.004


class CellThreads:
    """Cells share nothing while they decide, so the answers are the same for any `count`."""

    def __init__(self, count: int) -> None:
        count = int(count)
        self._pool = ThreadPoolExecutor(count, "rissim-cell") if count > 1 else None
        self._cell_s: dict[str, float] = {}  # by step: a moving average of a cell's processor time

    def map(self, step: str, ask: Callable[[int], Answer], cells: Sequence[int]) -> list[Answer]:
        """Each `step` is timed apart. If several cells fail, the first one's error is raised."""
        if self._pool is None or len(cells) < 2:
            return [ask(cell) for cell in cells]
        started_s = time.process_time()
        if self._cell_s.setdefault(step, 0.0) < _WORTH_A_THREAD_S:
            answers = [ask(cell) for cell in cells]
        else:
            asked = [self._pool.submit(ask, cell) for cell in cells]
            wait(asked)
            answers = [one.result() for one in asked]
        cell_s = (time.process_time() - started_s) / len(cells)
        self._cell_s[step] = (self._cell_s[step] + cell_s) / 2
        return answers

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
