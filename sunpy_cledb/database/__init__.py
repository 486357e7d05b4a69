"""The table of populations and alignments, and the forward model."""

from sunpy_cledb.database._corona import PAPER_AXES, reference_density
from sunpy_cledb.database._database import Database, Emitters, LineLike, as_list, database_or_default
from sunpy_cledb.database._interpolate import dilution_coordinate, radius_from_dilution
from sunpy_cledb.database._stokes import stokes_constants, stokes_parameters, typical_fwhm
from sunpy_cledb.database._store import check_folder
from sunpy_cledb.database._synthesize import stokes_cube, synthesize

__all__ = ["Database", "synthesize"]
