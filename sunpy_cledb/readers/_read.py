"""Recognise files by their content and hand them to the right reader."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sunpy_cledb.observation import Observation


def read(*paths: Any, **options: Any) -> "Observation":
    """Read one file for each line into an `~sunpy_cledb.Observation`."""
    from sunpy_cledb.observation import Observation
    from sunpy_cledb.readers import _plain

    files = [one for path in paths for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    return Observation([_plain.read_cube(Path(path).expanduser()) for path in files], **options)
