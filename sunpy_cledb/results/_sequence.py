"""One quantity through the frames of a time series."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from sunpy_cledb._exceptions import CledbError, naming
from sunpy_cledb._utils.files import PathLike
from sunpy_cledb._utils.paths import expand
from sunpy_cledb.results._layout import MAPS_FORMAT, VERSIONS
from sunpy_cledb.results._maps import Maps
from sunpy_cledb.results._result import Result
from sunpy_cledb.results.io._files import has_format

if TYPE_CHECKING:
    from sunpy.map import MapSequence

Output = PathLike | Result | Maps


def map_sequence(
    frames: Output | Iterable[Output], key: str, *, quantile: float | None = None, solution: int = 0
) -> "MapSequence":
    """
    Gather one quantity of many frames, in order of time. Files are read one at a time.

    Parameters
    ----------
    frames : path-like or `list`
        A folder of results or maps, a pattern such as ``"day/*.asdf"``, or a list of files,
        `~sunpy_cledb.Result` objects or `~sunpy_cledb.Maps`.
    key, quantile, solution
        As for `Result.to_map <sunpy_cledb.Result.to_map>` or `Maps.to_map <sunpy_cledb.Maps.to_map>`.

    Returns
    -------
    sunpy.map.MapSequence
    """
    from sunpy.map import MapSequence

    images, options = [], {} if quantile is None else {"quantile": quantile}
    for frame in _frames(frames):
        if not isinstance(frame, Path):
            images.append(frame.to_map(key, solution=solution, **options))
            continue
        read = read_output(frame)
        with naming(frame):
            images.append(read.to_map(key, solution=solution, **options))
    if not images:
        raise CledbError(f"There are no results or maps in {frames}. Give the folder that invert wrote to.")
    return MapSequence(images, sortby="date")


def _frames(given: Output | Iterable[Output]) -> Iterator[Path | Result | Maps]:
    if isinstance(given, Result | Maps):
        yield given
    elif isinstance(given, str | os.PathLike):
        for path in expand(given):
            # A hidden file is still being written.
            yield from filter(is_output, sorted(path.glob("[!.]*"))) if path.is_dir() else [path]
    elif isinstance(given, Iterable):
        for each in given:
            yield from _frames(each)
    else:
        raise TypeError(f"A frame is a file, a Result or Maps, not a {type(given).__name__}.")


def is_output(path: Path) -> bool:
    """Tell whether a file says that it holds a result or maps."""
    return path.is_file() and any(has_format(path, name) for name in VERSIONS)


def read_output(path: Path) -> Result | Maps:
    """Read a file of either kind."""
    return Maps.read(path) if has_format(path, MAPS_FORMAT) else Result.read(path)
