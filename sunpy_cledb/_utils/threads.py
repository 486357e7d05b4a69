"""Run blocks of work on a thread pool."""

import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from sunpy_cledb._exceptions import CledbError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count(threads: int | None) -> int:
    """Return ``threads``, or the number of cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, numbers.Integral) or threads < 1:
        raise CledbError(f"threads must be a whole number of at least 1, not {threads!r}.")
    return threads


def progress_bar(
    total: int, label: str, progress: bool | None, unit: str = "block", steps: Iterable[Any] | None = None
) -> tqdm:
    """Return a bar that shows as ``progress`` says, or by default if stderr is a terminal."""
    hidden = None if progress is None else not progress
    return tqdm(steps, label, total, unit=unit, disable=hidden, leave=False)


def map_in_threads(
    work: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    label: str,
    threads: int | None = None,
    progress: bool | None = None,
) -> list[Outcome]:
    """Return ``work(task)`` for each task. Ctrl-C does not wait for the tasks under way."""
    pool, wait = ThreadPoolExecutor(thread_count(threads)), True
    try:
        return list(progress_bar(len(tasks), label, progress, steps=pool.map(work, tasks)))
    except KeyboardInterrupt:
        wait = False
        raise
    finally:
        pool.shutdown(wait=wait, cancel_futures=True)
