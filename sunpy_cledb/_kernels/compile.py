"""The one way that kernels are compiled."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from sunpy_cledb._utils.log import log

_PACKAGE = Path(__file__).parents[1]
#: All that a kernel may import from outside its own folder.
_SHARED = ("_kernels/*.py", "_flags.py", "_utils/constants.py", "_utils/limits.py")
# With fast-math, code that has just been compiled would round differently from the same code read from
# the cache, because a subroutine is optimised once alone and again in its caller.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": False}
#: Options of a `kernel`. Counting references to array views can double its run time.
NO_ALLOCATION = {"_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile ``function`` on first use, free of the GIL, and cache it where there is room to write."""
    if function is None:
        return functools.partial(kernel, **options)
    options = {**_OPTIONS, **options}
    # numba renews a cached kernel only when its own file changes, and would run stale subroutines
    # after an upgrade. It names the cache after the function, so the name carries the other files.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # A read-only install with no writable home: compile in each process instead.
        return numba.njit(**options)(function)


@functools.cache
def _digest(folder: Path) -> str:
    """Return a hash of all that the kernels in a folder are made from."""
    paths = [*folder.glob("*.py"), *(path for pattern in _SHARED for path in _PACKAGE.glob(pattern))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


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
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith("sunpy_cledb"):
            self.given = True
            log.info("Compiling for this machine. Each method takes up to a minute, on its first use only.")

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
