"""Observed Stokes parameters, checked and put in one frame."""

from sunpy_cledb.observation._line_fit import LineFit
from sunpy_cledb.observation._observation import Observation

__all__ = ["LineFit", "Observation"]
