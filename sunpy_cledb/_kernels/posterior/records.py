"""The arrays that the kernels take, work in and fill."""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import cast

import numpy as np

from sunpy_cledb._kernels.lanes import WIDTH
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.limits import MAX_LINES

#: In annotations: one element of an array of `SIGNAL`, `PIXEL` or `SUMMARY`, and of the `workspace`.
Signal = np.record
Pixel = np.record
Summary = np.record
Work = np.record
#: Starts an integer variable. For a plain literal, numba would compile each subroutine that gets it twice.
variable = cast("Callable[[int], int]", np.int64)


def _floats(names: str) -> list[tuple[str, type]]:
    return [(name, np.float32) for name in names.split()]


#: One line in one pixel, in units of the brightest I. What is missing is 0, with an infinite variance.
#: ``i_variance`` includes the calibration error, and ``noise_share`` is the part of it that is noise.
#: ``moment`` is M / (z λ²), which the model gives as B_los (mean_g ε + aligned_g H).
SIGNAL = np.dtype(
    _floats("i q u i_variance q_variance u_variance noise_share moment moment_weight mean_g aligned_g")
)

#: One pixel's geometry and prior. A weight is an inverse variance, and 0 where nothing is known.
#: ``wave_field`` is the sky-plane field that the wave speed implies at a log density of 0.
#: ``precision`` is the smallest relative error of an intensity ratio or a polarization.
#: ``mirrored`` says that the prior is the same on both sides of the plane of the sky.
#: ``polarized`` says that Q or U was measured, so that there are azimuth branches.
#: A pixel that the table has not ``covered`` is skipped.
PIXEL = np.dtype(
    [
        *_floats("elongation sin_alpha cos_alpha precision depth_limit stratified density_range"),
        *_floats("depth depth_weight density density_weight direction direction_weight"),
        *_floats("b_los b_los_weight b b_weight wave_field wave_weight"),
        ("brightest", np.int32),
        ("most_polarized", np.int32),
        ("mirrored", np.bool_),
        ("polarized", np.bool_),
        ("covered", np.bool_),
    ],
    align=True,
)

#: What is found beside the solutions. ``depth_share`` is the prior's mass within the depth's 68 % interval.
SUMMARY = np.dtype(_floats("least_chi2 remaining depth_share b_los_significance density_margin"))

#: Columns of the solutions, and rows of the quantiles.
SOLUTION_KEYS = ("chi2", "probability", "density", "los_depth", "b", "inclination", "azimuth")
QUANTILE_KEYS = ("density", "los_distance", "inclination", "b", "b_los")
LEVELS = tuple(level / 100 for level in QUANTILES)

#: Stands for a weight of 0 where it is divided by.
NO_WEIGHT = 1e-20
#: Data more precise than this take the finer table, and more windows.
HIGH_PRECISION = 2e-5

# Rows of a set of pieces, which has a column for each. The first four come as depth, log density,
# inclination and azimuth: where the model is next evaluated, the window, and the last step.
POSITION, CENTRE, WINDOW_WEIGHT, LAST_STEP = 0, 4, 8, 12
DEPTH, DENSITY, INCLINATION, AZIMUTH = range(4)
#: The damping is a weight that holds the depth and the inclination where they are.
LOG_FACTOR, STEP_SHARE, DAMPING = 16, 17, 18
#: The rows before this describe a window, and the rest the Gaussian that was fitted in it.
MEAN = 19
#: How the unknowns follow three independent normal deviates. The four rows from SPREAD on are the depth
#: by the first, the inclination by the first and the second, and the log density by the first.
SPREAD, DENSITY_BY_SECOND, DENSITY_BY_THIRD = 23, 27, 28
#: The mass and the posterior density at the mean, as logarithms, and B_los with its inverse variance.
LOG_MASS, LOG_HEIGHT, B_LOS, B_LOS_WEIGHT = range(29, 33)
#: These hold for the position, not the mean. COST is the χ² less that of V, which the other unknowns
#: hardly change, plus −2 ln of the stratified prior. EXPECTED_COST includes the window's.
CHI2, COST, WINDOW_COST, EXPECTED_COST, STEP_SQUARED, STIFFNESS, DENSITY_MARGIN = range(33, 40)
#: The position of least cost on a climb.
BEST = 40
PIECE_ROWS = 44

#: Windows lie two standard deviations apart, where their sum ripples by 1.4 %.
ANGLES = 16
ANGLE_SPACING = math.pi / ANGLES
#: In asinh(depth / elongation), so that the steps grow with the distance from the Sun.
DEPTH_SPACING = 0.14
DENSITY_SPACING = 1 / 3

MAX_ROWS = 1024
MAX_SCANS = 256
MAX_PIECES = 1024
MAX_PEAKS = 16
DRAWS = 256
GOLDEN = (math.sqrt(5) - 1) / 2

# Each array has room for a last, partly filled vector. That also keeps rows in different sets of the cache.
PIECE_COLUMNS = MAX_PIECES + 2 * WIDTH
_SCRATCH = {
    "density_windows": (3, MAX_ROWS + WIDTH),
    "rows": (9, MAX_ROWS + 2 * WIDTH),
    "scans": (5, MAX_SCANS + WIDTH),
    "importance": (MAX_ROWS * ANGLES + WIDTH,),
    "window_importance": (MAX_SCANS * ANGLES + WIDTH,),
    "chance": (PIECE_COLUMNS,),
    "pieces": (PIECE_ROWS, PIECE_COLUMNS),
    "fitted": (PIECE_ROWS, PIECE_COLUMNS),
    "mass": (PIECE_COLUMNS,),
    "shares": (MAX_PEAKS,),
    "points": (9, PIECE_COLUMNS + MAX_PEAKS),
    "corona": (3, WIDTH),
    "stencil": (2, 9, WIDTH),
    "blocks": (2 * MAX_LINES, 3, WIDTH, WIDTH),
    "brightness": (WIDTH,),
    "model": (MAX_LINES, 4, WIDTH),
    "peak_model": (MAX_LINES, 4, MAX_PEAKS),
    "candidates": (3, 2 * MAX_PEAKS),
    "draws": (PIECE_ROWS, DRAWS + 2 * WIDTH),
    "deviates": (5, DRAWS),
}
#: One thread's scratch arrays. As one record they pass as one pointer, and all their strides are constants.
_WORKSPACE = np.dtype(
    [
        *((name, np.float32, shape) for name, shape in _SCRATCH.items()),
        ("chosen", np.uint32, _SCRATCH["importance"]),
        ("peak_piece", np.uint32, (MAX_PEAKS,)),
        ("polarization_angle", np.float64),
        ("n_scans", np.int64),
    ],
    align=True,
)


def workspace() -> np.ndarray:
    """Return an array of one scratch record."""
    # Vectors that straddle cache lines are slower, so start on one.
    raw = np.zeros(_WORKSPACE.itemsize + 64, np.uint8)
    start = -raw.ctypes.data % 64
    work = raw[start : start + _WORKSPACE.itemsize].view(_WORKSPACE)
    work["deviates"] = _deviates()
    return work


@functools.cache
def _deviates() -> np.ndarray:
    """Return four rows of normal deviates and one of uniform ones, each stratified and evenly mixed."""
    steps = np.array([GOLDEN, *np.sqrt([2, 3, 7, 11])])
    uniform = ((steps[:, None] * (np.arange(DRAWS) + 0.5) % 1).argsort().argsort() + 0.5) / DRAWS
    return np.vstack([np.vectorize(NormalDist().inv_cdf)(uniform[:4]), uniform[4]]).astype(np.float32)
