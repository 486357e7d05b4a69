"""What the command says: one line for each warning or error, on stderr."""

import contextlib
import functools
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from sunpy_cledb._exceptions import CledbError, CledbWarning

PROGRAM = "sunpy-cledb"
_IN_ASCII = {"χ": "chi", "σ": " sigma", "☉": "sun", "λ": "lambda", "Δ": "delta ", "±": "+/-", "°": " deg"}
_IN_ASCII |= {
    "″": " arcsec",
    "≤": "<=",
    "≥": ">=",
    **dict(zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹−–×", "-0123456789--x", strict=True)),
}
_collecting = threading.local()


def say(message: str) -> None:
    """Print one line on stderr, clear of any progress bar."""
    _print(f"{PROGRAM}: {' '.join(message.split())}", sys.stderr)


def report(message: str) -> None:
    """Print a line of the command's outcome on stdout."""
    _print(message, sys.stdout)


def reason(error: BaseException) -> str:
    """Say why something failed."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, CledbError | OSError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Bin the data with --bin, or ask for fewer --solutions."
    return f"{type(error).__name__}: {error} (--debug shows where)"


@contextlib.contextmanager
def one_line_warnings() -> Iterator[None]:
    """Show each distinct warning once, without the code that issued it."""
    say_once = functools.cache(say)
    with warnings.catch_warnings(action="always", category=CledbWarning):
        warnings.showwarning = lambda message, *_, **__: say_once(f"warning: {message}")
        yield


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the warnings of this thread alone, since a Dask worker runs several frames at once."""
    if getattr(warnings.showwarning, "func", None) is not _collect:
        warnings.showwarning = functools.partial(_collect, warnings.showwarning)
    warnings.simplefilter("always", CledbWarning)
    messages: list[str] = []
    _collecting.messages = messages
    try:
        yield messages
    finally:
        del _collecting.messages


def _collect(fallback: Callable[..., None], message: Warning | str, *details: Any, **more: Any) -> None:
    """Keep the warnings of threads that collect them, and pass on the rest."""
    if not hasattr(_collecting, "messages"):
        fallback(message, *details, **more)
    elif str(message) not in _collecting.messages:
        _collecting.messages.append(str(message))


def _print(text: str, stream: TextIO) -> None:
    from tqdm import tqdm

    encoding = getattr(stream, "encoding", None) or "utf-8"
    tqdm.write("".join(_printable(letter, encoding) for letter in text), stream)
    stream.flush()


def _printable(letter: str, encoding: str) -> str:
    """Spell out what the stream cannot carry, and what might steer a terminal from a file's header."""
    if letter == "\n" or (letter.isprintable() and letter.encode(encoding, "ignore")):
        return letter
    return _IN_ASCII.get(letter) or ascii(letter)[1:-1]
