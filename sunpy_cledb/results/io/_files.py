"""Write a result or maps block by block and read it back, in either format."""

import contextlib
import threading
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import WCS

from sunpy_cledb._exceptions import CledbError, CledbWarning
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.files import PathLike, as_path, atomic_path, check_destination
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, MAX_PIXELS, check_limit
from sunpy_cledb._utils.regions import Region
from sunpy_cledb._utils.trees import validate
from sunpy_cledb.results._layout import (
    DERIVED,
    FORMAT_NAME,
    MAPS_FORMAT,
    VERSIONS,
    Arrays,
    Layout,
    derive,
    description_checksum,
)
from sunpy_cledb.results.io import _asdf, _fits

_SUFFIXES = {".asdf": _asdf, ".fits": _fits, ".fit": _fits, ".fts": _fits}
_SIGNATURES = {b"#ASDF": _asdf, b"SIMPLE": _fits, b"\x1f\x8b": _fits}
#: Larger results stay on disk when they are read, and are mapped into memory.
_LOADED_BYTES = 2**28
_REMEDY = "Copy it again from its source, or repeat the inversion."


def check_output(path: PathLike, overwrite: bool) -> Path:
    """Refuse a name that a result cannot be written to."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise CledbError(f"Cannot tell a format from the name {path}. End it with .asdf or .fits.")
    if as_path(path).is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    return check_destination(path, overwrite)


class Writer:
    """Fills a file with blocks of pixels, in any order and from any thread."""

    def __init__(self, path: Path, layout: Layout, file_format: ModuleType) -> None:
        self._path, self._layout, self._format = path, layout, file_format
        self._sums = dict.fromkeys(layout.items, 0)
        self._lock = threading.Lock()
        path.touch(exist_ok=False)
        self._offsets = self._write_surroundings()

    def __call__(self, region: Region, block: Arrays) -> None:
        """Write the arrays of ``block``, and those derived from them, into ``region``."""
        rows, columns = region
        height, width = self._layout.shape
        # Plain writes, unlike a memory map, add nothing to the memory that the process holds.
        with self._path.open("r+b") as file:
            for name, start in self._offsets.items():
                if name in block:
                    values = block[name]
                else:
                    values = derive(name.partition("/")[2], block, len(self._layout.lines))
                values = np.ascontiguousarray(values, self._layout.dtype_of(name))
                total = _word_sum(values)
                with self._lock:
                    self._sums[name] += total
                stored = values.astype(values.dtype.newbyteorder(self._format.BYTE_ORDER), copy=False)
                for index, plane in enumerate(stored.reshape(-1, *values.shape[-2:])):
                    for row, run in enumerate([plane] if plane.shape[1] == width else plane, rows.start):
                        file.seek(start + values.itemsize * ((index * height + row) * width + columns.start))
                        file.write(run.data)

    def finish(self) -> None:
        """Put the checksums in the headers."""
        if self._write_surroundings() != self._offsets:
            raise RuntimeError("The headers of the result changed their length.")

    def stored(self, path: PathLike) -> Arrays:
        """Return the arrays of the finished file. `read_file` would spend seconds on loading asdf."""
        content = np.asarray(np.memmap(as_path(path), mode="r"))
        arrays = {}
        for name, start in self._offsets.items():
            dtype = self._layout.dtype_of(name)
            stored = dtype.newbyteorder(self._format.BYTE_ORDER)
            values = np.ndarray(self._layout.shape_of(name), stored, content, start)
            arrays[name] = values if self._layout.nbytes > _LOADED_BYTES else values.astype(dtype)
        return arrays

    def _write_surroundings(self) -> dict[str, int]:
        *heads, tail = self._format.surroundings(self._layout, {k: _fold(v) for k, v in self._sums.items()})
        offsets = {}
        with self._path.open("r+b") as file:
            for name, head in zip(self._layout.items, heads, strict=True):
                file.write(head)
                offsets[name] = file.tell()
                file.seek(offsets[name] + self._layout.bytes_of(name))
            file.write(tail)
        return offsets


@contextlib.contextmanager
def writing(path: PathLike, layout: Layout, overwrite: bool) -> Iterator[Writer]:
    """Yield a `Writer` whose file takes the name ``path`` only once it is whole."""
    path = check_output(path, overwrite)
    with atomic_path(path, overwrite) as scratch:
        writer = Writer(scratch, layout, _SUFFIXES[path.suffix.lower()])
        yield writer
        writer.finish()


def has_format(path: Path, name: str) -> bool:
    """Tell whether a file says that it is of the format ``name``, whole or not."""
    with path.open("rb") as file:
        start = file.read(2**20)
    if start.startswith(b"\x1f\x8b"):
        with contextlib.suppress(zlib.error):
            start = zlib.decompressobj(wbits=31).decompress(start, 2880)
    return f"\nformat: {name}\n".encode() in start or f"CONTENT = '{name}'".encode() in start


def _format_of(path: Path) -> ModuleType:
    """Tell ASDF from FITS by content."""
    with path.open("rb") as file:
        start = file.read(8)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    cause = "is neither ASDF nor FITS" if start else "is empty"
    raise CledbError(f"{path} {cause}. Give a file that an inversion wrote.")


def _check_format(path: Path, description: Mapping[str, Any], name: str) -> None:
    """Refuse a file of another format, or of a newer version."""
    found = description.get("format")
    if found != name:
        remedy = {FORMAT_NAME: "Open it with Result.read.", MAPS_FORMAT: "Open it with Maps.read."}
        raise CledbError(
            f"{path} is not a {name} file. {remedy.get(str(found), 'Give one that was saved as such.')}"
        )
    if description["format_version"] > VERSIONS[name]:
        raise CledbError(
            f"{path} has format {description['format_version']}, which is newer than the format "
            f"{VERSIONS[name]} that this version reads. Upgrade sunpy_cledb."
        )


def read_file(path: PathLike, name: str, verify: bool = False) -> tuple[Layout, Arrays]:
    """Read and check a file of the format ``name``. A large result's sums are checked only to ``verify``."""
    path = as_path(path)
    file_format = _format_of(path)
    try:
        # A short file makes astropy warn before it fails, and the error below says it better.
        with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):
            return _read(path, file_format, name, verify)
    except (CledbError, CledbWarning, MemoryError):
        raise
    except Exception as error:
        # Reading a damaged file fails in many ways.
        cause = str(getattr(error, "message", error)).partition("\n")[0][:200]
        raise CledbError(f"{path} is damaged or cut short ({cause}). {_REMEDY}") from error


def _read(path: Path, file_format: ModuleType, name: str, verify: bool) -> tuple[Layout, Arrays]:
    description = file_format.read_description(path)
    _check_format(path, description, name)
    if name == MAPS_FORMAT and not {"arrays", "description_checksum"} & set(description):
        # The first files of maps list their units, and leave the rest to the arrays themselves.
        with file_format.open_arrays(path, description, list(description["units"]), False) as (stored, _):
            arrays = {key: np.array(x, x.dtype.name) for key, x in stored.items()}
        description["arrays"] = [
            {"name": key, "shape": list(x.shape), "unit": description["units"][key]}
            for key, x in arrays.items()
        ]
        description["shape"] = description["arrays"][0]["shape"][-2:]
        return _checked_layout(path, description), arrays

    layout = _checked_layout(path, description)
    large = layout.nbytes > _LOADED_BYTES and name == FORMAT_NAME
    if layout.nbytes > path.stat().st_size:
        check_limit(layout.nbytes, MAX_BYTES_IN_MEMORY, f"bytes in {path}", "Decompress it, if it is whole.")
    with file_format.open_arrays(path, description, list(layout.items), large) as (stored, sums):
        for key, values in stored.items():
            if values.shape != layout.shape_of(key):
                raise ValueError(f"{key} has the wrong shape")
        arrays = stored if large else {key: np.array(x, layout.dtype_of(key)) for key, x in stored.items()}
    for key, expected in sums.items():
        if (verify or not large) and _fold(_word_sum(arrays[key])) != expected:
            raise CledbError(f"{path} is damaged: {key} does not match its checksum. {_REMEDY}")
    return layout, arrays


def _checked_layout(path: Path, description: Mapping[str, Any]) -> Layout:
    validate(description, "result-2.0.0")
    # Files from before the checksum name no types either, so its loss does not pass for age.
    summed = "description_checksum" in description or any("datatype" in x for x in description["arrays"])
    if summed and description.get("description_checksum") != description_checksum(description):
        raise CledbError(f"{path} is damaged: its description does not match its checksum. {_REMEDY}")
    layout = Layout.from_description(description)
    check_limit(layout.shape[0] * layout.shape[1], MAX_PIXELS, f"pixels in {path}", _REMEDY)
    if not WCS(layout.wcs, fix=False).has_celestial:
        raise ValueError("its WCS is not celestial")
    if any(entry["shape"][-2:] != description["shape"] for entry in description["arrays"]):
        raise ValueError("an array has the wrong shape")
    if layout.format == FORMAT_NAME:
        _check_result(layout)
    return layout


def _check_result(layout: Layout) -> None:
    solutions = layout.items["solutions/chi2"].leading[0]
    leading = {"solutions": (solutions,), "quantiles": (len(QUANTILES),), "model": (solutions, 4)}
    leading |= {"observed": (4,), "errors": (4,)}
    for name, item in layout.items.items():
        group = name.partition("/")[0]
        if group != "sight_line" and item.leading != leading.get(group, ()):
            raise ValueError(f"{name} has the wrong shape")
    needed = {f"solutions/{key}" for key in (*DERIVED, "density", "los_depth", "b", "inclination", "azimuth")}
    needed |= {"flags", *(f"{group}/{line}" for group in ("observed", "errors") for line in layout.lines)}
    if missing := needed - set(layout.items):
        raise ValueError(f"it lacks {min(missing)}")


def _word_sum(values: np.ndarray) -> int:
    return int(values.view(f"{values.dtype.byteorder}u4").sum(dtype=np.uint64))


def _fold(total: int) -> int:
    """Make the ones' complement sum that FITS calls DATASUM. Blocks may add to it in any order."""
    return (total - 1) % (2**32 - 1) + 1 if total else 0
