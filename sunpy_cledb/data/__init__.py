"""The shipped tables and the ASDF schemas."""

from pathlib import Path
from typing import Any


def schema_mappings() -> list[Any]:
    """Tell ASDF where our schemas are."""
    from asdf.resource import DirectoryResourceMapping

    return [DirectoryResourceMapping(Path(__file__).parent / "schemas", "asdf://sunpy_cledb/schemas")]
