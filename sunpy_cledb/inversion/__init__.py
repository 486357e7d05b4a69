"""From an observation to a result."""

from sunpy_cledb.inversion._grid import Grid
from sunpy_cledb.inversion._invert import invert
from sunpy_cledb.results import Result
from sunpy_cledb.results.selection import Selection

__all__ = ["Grid", "Result", "Selection", "invert"]
