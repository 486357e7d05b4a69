"""Plots of observations and results."""

from sunpy_cledb.visualization._field import plot_field
from sunpy_cledb.visualization._observation import plot_observation
from sunpy_cledb.visualization._overview import plot_result
from sunpy_cledb.visualization._pixel import plot_pixel

__all__ = ["plot_field", "plot_observation", "plot_pixel", "plot_result"]
