"""Measure the magnetic field of the solar corona from Stokes observations of forbidden lines."""

import importlib
from typing import TYPE_CHECKING, Any

from sunpy_cledb._exceptions import CledbError, CledbWarning
from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.citation import CITATION as _CITATION
from sunpy_cledb._utils.home import provide_config_folder as _provide_config_folder
from sunpy_cledb._utils.version import find_version as _find_version

if TYPE_CHECKING:
    from sunpy_cledb import data, priors, visualization
    from sunpy_cledb._utils.log import log as log
    from sunpy_cledb.atomic import Line as Line
    from sunpy_cledb.database import Database as Database
    from sunpy_cledb.database import synthesize as synthesize
    from sunpy_cledb.diagnostics import density as density
    from sunpy_cledb.diagnostics import line_of_sight_field as line_of_sight_field
    from sunpy_cledb.diagnostics import spectroscopy as spectroscopy
    from sunpy_cledb.inversion import Grid as Grid
    from sunpy_cledb.inversion import invert as invert
    from sunpy_cledb.observation import Observation as Observation
    from sunpy_cledb.readers import pair_by_time as pair_by_time
    from sunpy_cledb.readers import read as read
    from sunpy_cledb.readers import write_cube as write_cube
    from sunpy_cledb.results import Maps as Maps
    from sunpy_cledb.results import Result as Result
    from sunpy_cledb.results import map_sequence as map_sequence
    from sunpy_cledb.results.selection import Selection as Selection
    from sunpy_cledb.sightline import sight_line as sight_line
    from sunpy_cledb.spectra import LineFit as LineFit
    from sunpy_cledb.waves import track_waves as track_waves

__version__ = _find_version()
__citation__ = _CITATION

# Names load on first use, because astropy, ndcube and numba take seconds to import.
_HOMES = {
    "Database": "database",
    "Grid": "inversion",
    "Line": "atomic",
    "LineFit": "spectra",
    "Maps": "results",
    "Observation": "observation",
    "Result": "results",
    "Selection": "results.selection",
    "density": "diagnostics",
    "invert": "inversion",
    "line_of_sight_field": "diagnostics",
    "log": "_utils.log",
    "map_sequence": "results",
    "pair_by_time": "readers",
    "read": "readers",
    "sight_line": "sightline",
    "spectroscopy": "diagnostics",
    "synthesize": "database",
    "track_waves": "waves",
    "write_cube": "readers",
}
__all__ = ["CledbError", "CledbWarning", "Flag", "data", "priors", "visualization", *_HOMES]

_provide_config_folder()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__citation__", "__version__"]
