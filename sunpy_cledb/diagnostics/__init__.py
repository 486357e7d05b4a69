"""What one line, or intensities alone, can tell."""

from sunpy_cledb.diagnostics._choice import diagnose
from sunpy_cledb.diagnostics._density import density
from sunpy_cledb.diagnostics._field import line_of_sight_field
from sunpy_cledb.diagnostics._spectroscopy import spectroscopy

__all__ = ["density", "line_of_sight_field", "spectroscopy"]
