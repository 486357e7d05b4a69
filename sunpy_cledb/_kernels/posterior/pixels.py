"""The posterior of each of a list of pixels."""

import numpy as np

from sunpy_cledb._kernels.compile import kernel
from sunpy_cledb._kernels.posterior.mixture import fit_mixture
from sunpy_cledb._kernels.posterior.peaks import find_peaks
from sunpy_cledb._kernels.posterior.quantiles import write_draws
from sunpy_cledb._kernels.posterior.solutions import write_solutions
from sunpy_cledb._kernels.posterior.table import Table


@kernel
def invert_pixels(
    table: Table,
    pixels: np.ndarray,
    signals: np.ndarray,
    workspace: np.ndarray,
    solutions: np.ndarray,
    models: np.ndarray,
    summaries: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Fill the last four arrays, whose first axis is the pixel. What has no answer is left as it came."""
    work = workspace[0]
    for index in range(len(pixels)):
        pixel = pixels[index]
        count = fit_mixture(table, pixel, signals[index], work) if pixel.covered else 0
        if count == 0:
            continue
        write_draws(table, pixel, count, work, drawn[index])
        n_peaks, n_starts = find_peaks(table, pixel, signals[index], count, work)
        write_solutions(pixel, n_peaks, n_starts, work, solutions[index], models[index], summaries[index])
