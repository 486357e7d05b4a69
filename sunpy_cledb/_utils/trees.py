"""Metadata as plain values, which JSON and YAML both hold, with its schemas and its checksum."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import yaml

DATA = Path(__file__).parents[1] / "data"


def plain_tree(tree: object) -> Any:
    """Copy ``tree`` into the types that JSON and YAML share."""
    text = json.dumps(tree, default=_plain_value, skipkeys=True, ensure_ascii=False)
    # A file's name may hold bytes that are not text, which YAML cannot.
    return json.loads(text.encode(errors="replace"))


def _plain_value(value: Any) -> object:
    return value.tolist() if type(value).__module__ == "numpy" else str(value)


def tree_checksum(tree: object) -> str:
    """Return the SHA-256 of what a tree says, however a file spells it."""
    return "sha256:" + hashlib.sha256(json.dumps(plain_tree(tree), sort_keys=True).encode()).hexdigest()


def read_tree(path: Path) -> Any:
    """Return an ASDF file's tree as plain values. No extension is loaded, or gets to act on a tag."""
    import asdf

    with path.open("rb") as stream:
        return asdf.util.load_yaml(stream)


def validate(tree: object, schema: str) -> None:
    """Raise asdf's error unless ``tree`` follows one of our schemas, such as ``result-2.0.0``."""
    import asdf.schema

    asdf.schema.validate(tree, schema=_schema(schema))


@functools.cache
def _schema(name: str) -> dict[str, Any]:
    return yaml.safe_load((DATA / "schemas" / f"{name}.yaml").read_bytes())
