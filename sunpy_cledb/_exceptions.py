"""The package's error and warning."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class CledbError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class CledbWarning(UserWarning):
    """Something was assumed or looks wrong, and the work went on."""


@contextlib.contextmanager
def naming(subject: Path | str) -> Iterator[None]:
    """Put the name of a file or an input before the message of a `CledbError`, once."""
    try:
        yield
    except CledbError as error:
        prefix = f"{subject}: "
        raise type(error)(prefix + str(error).removeprefix(prefix)) from error.__cause__


def warn(message: str) -> None:
    """Issue a `CledbWarning` that points at the caller's code, not at ours."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, CledbWarning, stacklevel=level)
