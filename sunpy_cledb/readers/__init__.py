"""One module for each file format."""

from sunpy_cledb.readers._info import describe as _describe
from sunpy_cledb.readers._pairing import pair_by_time
from sunpy_cledb.readers._read import read

__all__ = ["_describe", "pair_by_time", "read"]
