"""Turn line profiles into integrated Stokes parameters: arrays in, arrays out."""

from sunpy_cledb.spectra._fit import fit_profiles
from sunpy_cledb.spectra._line_fit import LineFit, settings_of
from sunpy_cledb.spectra._types import FitSettings, Profile, Spectra
from sunpy_cledb.spectra._window import check_window, continuum_note

__all__ = ["LineFit"]
