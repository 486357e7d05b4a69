"""The grid's tables at many elongations, stacked so that one call of the kernel can search them all."""

import functools
import threading
from collections.abc import Callable, Sequence

from sunpy_cledb._kernels.grid.table import Cells, empty_stack

#: About 130 MB for two lines: 440 elongations of the default grid.
_CELLS_KEPT = 330_000
#: An elongation, and the index of the strongest line.
Key = tuple[float, int]


class TableCache:
    """Builds each table when it is first needed, and starts afresh when it is full. Threads share it."""

    def __init__(self, build: Callable[[float, int], Cells | None], n_cells: int, n_lines: int) -> None:
        self.capacity = max(_CELLS_KEPT // n_cells, 1)
        self._build, self._empty = build, functools.partial(empty_stack, self.capacity, n_cells, n_lines)
        # A slot never changes once it is filled.
        self._stack, self._slots, self._lock = self._empty(), dict[Key, int](), threading.Lock()

    def fetch(self, keys: Sequence[Key]) -> tuple[Cells, list[int]]:
        """Return a stack with the tables for up to ``capacity`` arguments of ``build``, and their slots."""
        with self._lock:
            if len(self._slots.keys() | keys) > self.capacity:
                self._stack, self._slots = self._empty(), {}
            for key in (key for key in keys if key not in self._slots):
                for stacked, array in zip(self._stack, self._build(*key) or (), strict=False):
                    stacked[len(self._slots)][tuple(map(slice, array.shape))] = array
                self._slots[key] = len(self._slots)
            return self._stack, [self._slots[key] for key in keys]
