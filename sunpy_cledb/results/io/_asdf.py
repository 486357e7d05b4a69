"""A result or maps as an ASDF file that needs no extension to open."""

import contextlib
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from sunpy_cledb._utils.trees import read_tree
from sunpy_cledb.results._layout import MAPS_FORMAT, Arrays, Layout

BYTE_ORDER = "<"
_TAGS = "tag:stsci.edu:asdf/"
_BLOCK_HEADER = struct.Struct(">4sHI4sQQQ16s")
read_description = read_tree


class _Tagged(dict[str, Any]):
    def __init__(self, tag: str, content: Mapping[str, Any]) -> None:
        super().__init__(content)
        self.tag = _TAGS + tag


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: object) -> yaml.Node:
        if isinstance(data, _Tagged):
            return self.represent_mapping(data.tag, data)
        return super().represent_data(data)


def surroundings(layout: Layout, sums: Mapping[str, int]) -> list[bytes]:
    """
    Return the bytes before each array, and then those after the last.

    The asdf package writes only arrays that it is given whole, and takes seconds to load its
    plugins, so this follows the ASDF standard directly.
    """
    tree = _Tagged("core/asdf-1.1.0", layout.describe())
    for index, name in enumerate(layout.items):
        tree["arrays"][index]["checksum"] = f"sum32:{sums[name]:08x}"
        node = {
            "source": index,
            "datatype": layout.dtype_of(name).name,
            "byteorder": "little",
            "shape": list(layout.shape_of(name)),
        }
        parent, key = _place(tree, name)
        parent[key] = _Tagged("core/ndarray-1.1.0", node)
    text = yaml.dump(
        tree, Dumper=_Dumper, version=(1, 1), tags={"!": _TAGS}, explicit_start=True, explicit_end=True,
        default_flow_style=None, sort_keys=False,
    )  # fmt: skip

    pieces, before = [], f"#ASDF 1.0.0\n#ASDF_STANDARD 1.6.0\n{text}".encode()
    position = 0
    for name in layout.items:
        size = layout.bytes_of(name)
        # A block header may be longer than its fields, which lets the numbers be aligned.
        spare = -(position + len(before) + _BLOCK_HEADER.size) % layout.dtype_of(name).itemsize
        header = _BLOCK_HEADER.pack(b"\xd3BLK", 48 + spare, 0, b"", size, size, size, b"")
        pieces.append(before + header + bytes(spare))
        position, before = position + len(pieces[-1]) + size, b""
    return [*pieces, b""]


@contextlib.contextmanager
def open_arrays(
    path: Path, description: dict[str, Any], names: list[str], memmap: bool
) -> Iterator[tuple[Arrays, dict[str, int]]]:
    """Yield the arrays, which stay valid once the file is closed, and the checksums that they should have."""
    import asdf

    for name in names:
        parent, key = _place(description, name)
        if not isinstance(parent[key].get("source", 0), int):
            raise ValueError(f"the array {name} lies in another file")
    sums = {x["name"]: int(x["checksum"].removeprefix("sum32:"), 16) for x in description.get("arrays", [])}
    options = {"memmap": memmap, "lazy_tree": True, "ignore_missing_extensions": True}
    with path.open("rb") as stream, asdf.open(stream, **options) as file:
        places = {name: _place(file.tree, name) for name in names}
        yield {name: parent[key][...] for name, (parent, key) in places.items()}, sums


def _place(tree: Any, name: str) -> tuple[Any, str]:
    group, _, key = ("maps", "/", name) if tree["format"] == MAPS_FORMAT else name.partition("/")
    return (tree.setdefault(group, {}), key) if key else (tree, name)
