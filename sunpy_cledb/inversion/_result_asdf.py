"""A result as an ASDF file that needs no extension to open."""

import contextlib
import io
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import asdf
from asdf.tagged import tag_object

from sunpy_cledb.inversion._result_layout import Arrays, Layout, dtype_of

BYTE_ORDER = "<"
_NDARRAY = "tag:stsci.edu:asdf/core/ndarray-1.1.0"
_BLOCK_HEADER = struct.Struct(">4sHI4sQQQ16s")


def frame(layout: Layout, sums: Mapping[str, int]) -> list[bytes]:
    """
    Return the bytes before each array, and then those after the last.

    The asdf package writes only arrays that it is given whole, so it writes the tree alone,
    and the block headers follow the standard here.
    """
    tree = layout.describe()
    for index, name in enumerate(layout.items):
        tree["arrays"][index]["checksum"] = f"sum32:{sums[name]:08x}"
        node = {
            "source": index,
            "datatype": dtype_of(name).name,
            "byteorder": "little",
            "shape": list(layout.shape_of(name)),
        }
        parent, key = _place(tree, name)
        parent[key] = tag_object(_NDARRAY, node)
    text = io.BytesIO()
    asdf.AsdfFile(tree, version="1.6.0").write_to(text)

    pieces, before = [], text.getvalue()
    for name in layout.items:
        size = layout.bytes_of(name)
        # A block header may be longer than its fields, which lets the numbers be aligned.
        spare = -(len(before) + _BLOCK_HEADER.size) % 4
        header = _BLOCK_HEADER.pack(b"\xd3BLK", 48 + spare, 0, b"", size, size, size, b"")
        pieces.append(before + header + bytes(spare))
        before = b""
    return [*pieces, b""]


def read_description(path: Path) -> dict[str, Any]:
    """Return the tree as plain data, each array with its shape as stored and its checksum as a number."""
    tree = asdf.util.load_yaml(path)
    for entry in tree.get("arrays", []) if tree.get("format_version") == 1 else []:
        parent, key = _place(tree, entry["name"])
        if not isinstance(parent[key].get("source", 0), int):
            raise ValueError(f"the array {entry['name']} lies in another file")
        entry["shape"] = parent[key]["shape"]
        entry["checksum"] = int(entry["checksum"].removeprefix("sum32:"), 16)
    return tree


@contextlib.contextmanager
def open_arrays(path: Path, layout: Layout, memmap: bool) -> Iterator[Arrays]:
    """Yield the arrays, which stay valid once the file is closed."""
    with asdf.open(path, memmap=memmap, lazy_tree=True, ignore_missing_extensions=True) as file:
        places = {name: _place(file.tree, name) for name in layout.items}
        yield {name: parent[key][...] for name, (parent, key) in places.items()}


def _place(tree: Any, name: str) -> tuple[Any, str]:
    group, _, key = name.partition("/")
    return (tree.setdefault(group, {}), key) if key else (tree, name)
