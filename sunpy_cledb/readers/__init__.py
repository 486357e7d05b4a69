"""One module for each file format."""

from sunpy_cledb.readers._read import read

__all__ = ["read"]
