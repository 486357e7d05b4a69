"""Lines, CHIANTI files, the radiation field and statistical equilibrium."""

from sunpy_cledb.atomic._air import air_to_vacuum, vacuum_to_air
from sunpy_cledb.atomic._chianti import Chianti, read_abundances
from sunpy_cledb.atomic._equilibrium import Equilibrium
from sunpy_cledb.atomic._ions import ATOMIC_WEIGHTS, element_and_stage, spectroscopic_name
from sunpy_cledb.atomic._lines import (
    LINES,
    WAVELENGTH_TOLERANCE,
    ZEEMAN_CONSTANT,
    Line,
    coefficients_of,
    find_line,
    identify_line,
    mass_of,
    peak_temperature_of,
)
from sunpy_cledb.atomic._radiation import (
    ERG_PER_WAVENUMBER,
    PHOTOSPHERE_KELVIN,
    PROTONS_PER_ELECTRON,
    disc_brightness,
)
from sunpy_cledb.atomic._slips import check_slips
from sunpy_cledb.atomic._transitions import Transition, find_transition, requested_ion

__all__ = ["LINES", "ZEEMAN_CONSTANT", "Line", "identify_line"]
