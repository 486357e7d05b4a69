"""The one way that kernels are compiled."""

import ast
import enum
import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

_PACKAGE, _KERNELS = "sunpy_cledb", "sunpy_cledb._kernels"
#: What counts by its value when a kernel imports it, so that the rest of its module may change.
_CONSTANT = (int, float, str, tuple, enum.EnumType)
# With fast-math, code that has just been compiled would round differently from the same code read from
# the cache, because a subroutine is optimised once alone and again in its caller.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile ``function`` on first use, free of the GIL, and cache it where there is room to write."""
    if function is None:
        return functools.partial(kernel, **options)
    options = {**_OPTIONS, **options}
    # numba renews a cached kernel only when its own file changes, and would run stale subroutines
    # after an upgrade. It names the cache after the function, so the name carries the other files.
    function.__qualname__ += "_" + _digest(function.__module__)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # A read-only install with no writable home: compile in each process instead.
        return numba.njit(**options)(function)


@functools.cache
def _digest(module: str) -> str:
    """Return a hash of a module, and of all that it imports from this package, directly or not."""
    parts, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name in parts:
            continue
        parts[name] = Path(inspect.getfile(sys.modules[name])).read_text(encoding="utf-8")
        for origin, item in _imports(parts[name]):
            value = getattr(sys.modules[origin], item)
            if inspect.ismodule(value):
                waiting.append(value.__name__)
            elif origin.startswith(_KERNELS) or not isinstance(value, _CONSTANT):
                waiting.append(origin)
            else:
                parts[f"{origin}.{item}"] = repr(list(value) if isinstance(value, enum.EnumType) else value)
    return hashlib.sha256(repr(sorted(parts.items())).encode()).hexdigest()[:12]


def _imports(source: str) -> Iterator[tuple[str, str]]:
    """Yield the module and the name of all that ``source`` imports from this package."""
    for node in ast.parse(source).body:
        if isinstance(node, ast.ImportFrom) and node.module and node.module.startswith(_PACKAGE):
            yield from ((node.module, alias.name) for alias in node.names)


def subroutine(function: Callable[..., Any], inline: bool = False, **options: Any) -> Dispatcher:
    """Compile a function that only kernels call. It may not allocate, and so counts no references."""
    options = {**_OPTIONS, "forceinline": inline, **options}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **options)(function)


def inlined(function: Callable[..., Any]) -> Dispatcher:
    """Compile a `subroutine` into each of its callers. A call would copy some ten words for each array."""
    return subroutine(function, inline=True)


class _CompileNotice(event.Listener):
    """Says once in a process why the first run is slow."""

    given = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith(_PACKAGE):
            # Imported here, the logger stays out of the digest.
            from sunpy_cledb._utils.log import log

            self.given = True
            log.info("Compiling for this machine. Each method takes up to a minute, on its first use only.")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
