"""Plots of observations, results and maps."""

from sunpy_cledb.visualization._comparison import compare_with_truth
from sunpy_cledb.visualization._field import direction_key, plot_field
from sunpy_cledb.visualization._observation import plot_observation
from sunpy_cledb.visualization._overview import plot_maps, plot_result
from sunpy_cledb.visualization._pixel import plot_pixel

__all__ = ["plot_field", "plot_maps", "plot_observation", "plot_pixel", "plot_result"]
