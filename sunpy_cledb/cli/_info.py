"""The info command."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import sunpy_cledb as cledb
from sunpy_cledb import readers
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb.cli._frames import find_frames
from sunpy_cledb.cli._messages import reason, report, say
from sunpy_cledb.cli._summary import findings
from sunpy_cledb.database import Emitters
from sunpy_cledb.results import Maps, Result, is_output, planes_of, read_output

_DATABASE_FILES = ("database.asdf", "tables.h5")
_MOST_FILES = 8


def run(arguments: Namespace) -> int:
    """Describe each file, going on past those that cannot be read, and return the exit status."""
    status = 0
    for path in arguments.files:
        try:
            report(_describe(path))
        except (CledbError, OSError) as error:
            if arguments.debug:
                raise
            say(f"error: {reason(error)}")
            status = 1
    return status


def _describe(path: Path) -> str:
    folder = path.parent if path.name in _DATABASE_FILES else path
    if any((folder / name).exists() for name in _DATABASE_FILES):
        database = cledb.Database.read(folder)
        return f"{folder}: {database!r}\n  checksum:       {Emitters(database).provenance['checksum']}"
    if path.is_dir():
        frames, _ = find_frames([path])
        if len(frames) == 1:
            return readers.describe(path)
        return "\n".join(
            [f"{path}: {len(frames)} frames", *(f"  {' + '.join(x.name for x in f)}" for f in frames)]
        )
    if is_output(path):
        product = read_output(path)
        content = product.content if isinstance(product, Maps) else "result of an inversion"
        return "\n".join([f"{path}: {content}", *_rows(product)])
    return readers.describe(path)


def _rows(product: Result | Maps) -> list[str]:
    size = f"{product.shape[0]} rows, {product.shape[1]} columns"
    size += f", {planes_of(product).n_solutions} solutions" if isinstance(product, Result) else ""
    meta = {key: value for key, value in product.meta.items() if key not in ("content", "line", "lines")}
    rows = [_row("lines", product.lines), _row("date", product.wcs.wcs.dateobs), _row("size", size)]
    return [*rows, *findings(product, in_full=True), *_meta_rows(meta)]


def _meta_rows(meta: dict[str, Any]) -> list[str]:
    rows = []
    for key in sorted(meta, key=lambda key: (key != "method", key == "assumptions")):
        value = meta[key]
        if key == "database" and isinstance(value, dict):
            value = [{name: item} for name, item in value.items() if name != "lines"]
        if key == "files" and len(value) > _MOST_FILES:
            value = f"{len(value)}, from {value[0]} to {value[-1]}"
        label = "assumed" if key == "assumptions" else key.replace("_", " ")
        rows += [_row(label, item) for item in (value if isinstance(value, list) else [value])]
    return rows


def _row(label: str, value: Any) -> str:
    return f"  {label + ':':<18} {_text(value)}"


def _text(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict) and value.keys() == {"value", "unit"}:
        return f"{_text(value['value'])} {value['unit']}".strip()
    if isinstance(value, dict):
        text = ", ".join(f"{key} {_text(item, True)}" for key, item in value.items())
    elif isinstance(value, list | tuple):
        if len(value) > 4 and all(isinstance(item, int | float) for item in value):
            return f"{len(value)} values from {value[0]:g} to {value[-1]:g}"
        text = ", ".join(_text(item, len(value) > 1) for item in value)
    else:
        return f"{value:g}" if isinstance(value, float) else "none" if value in (None, "") else str(value)
    return f"({text})" if nested else text or "none"
