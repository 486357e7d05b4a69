"""The most that can be had from an observation that allows no inversion."""

from typing import Any

from sunpy_cledb.database import Database
from sunpy_cledb.diagnostics._density import density
from sunpy_cledb.diagnostics._field import line_of_sight_field
from sunpy_cledb.diagnostics._spectroscopy import spectroscopy
from sunpy_cledb.observation import Observation
from sunpy_cledb.results import Maps


def diagnose(
    observation: Observation,
    polarized: bool,
    *,
    database: Database | None = None,
    calibration_error: float | None = None,
    **work: Any,
) -> Maps:
    """Return the density from two lines, the field from one that is ``polarized``, or else its profile."""
    if len(observation.lines) > 1:
        return density(observation, database, calibration_error=calibration_error, **work).maps
    if polarized:
        return line_of_sight_field(observation, database=database, **work)[observation.lines[0]]
    maps = spectroscopy(observation, **work)[observation.lines[0]]
    maps.meta["content"] = "spectroscopy of one line without polarization"
    return maps
