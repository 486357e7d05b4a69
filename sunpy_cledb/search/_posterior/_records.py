"""The arrays that the kernels take, work in and fill."""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sunpy_cledb.search._lanes import WIDTH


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
#: A pixel that the table has not ``covered`` is skipped.
PIXEL = np.dtype(
    [
        *_floats("elongation sin_alpha cos_alpha precision depth_limit stratified density_range"),
        *_floats("depth depth_weight density density_weight direction direction_weight"),
        *_floats("b_los b_los_weight b b_weight wave_field wave_weight"),
        ("brightest", np.int32),
        ("most_polarized", np.int32),
        ("mirrored", np.bool_),
        ("covered", np.bool_),
    ],
    align=True,
)

#: What is found beside the solutions. ``depth_share`` is the prior's mass within the depth's 68 % interval.
SUMMARY = np.dtype(_floats("least_chi2 remaining depth_share b_los_significance density_margin"))

#: Columns of the solutions, and rows of the quantiles.
SOLUTION_KEYS = ("chi2", "probability", "density", "los_depth", "b", "inclination", "azimuth")
QUANTILE_KEYS = ("density", "los_distance", "inclination", "b", "b_los")
LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)

# Rows of a set of pieces, which has a column for each. The first four come as depth, log density,
# inclination and azimuth: where the model is next evaluated, the window, and the last step.
POSITION, CENTRE, WINDOW_WEIGHT, LAST_STEP = 0, 4, 8, 12
DEPTH, DENSITY, INCLINATION, AZIMUTH = range(4)
LOG_FACTOR, STEP_SHARE = 16, 17
#: The rows before this describe a window, and the rest the Gaussian that was fitted in it.
MEAN = 18
#: Six rows that make the depth, inclination and log density from three independent normal deviates.
SPREAD = 22
#: The mass, and the posterior density at the mean, as logarithms.
LOG_MASS, LOG_HEIGHT = 28, 29
B_LOS, B_LOS_WEIGHT = 30, 31
#: The rows from here on hold for the position, not the mean. COST is what polishing lowers: the χ² less
#: that of V, which the other unknowns hardly change, plus −2 ln of the stratified prior.
CHI2, COST, WINDOW_COST, STEP_SQUARED, DENSITY_MARGIN = range(32, 37)
PIECE_ROWS = 37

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


class Workspace(NamedTuple):
    """Scratch arrays for one thread. Each has room for a last, partly filled vector."""

    rows: np.ndarray
    scans: np.ndarray
    importance: np.ndarray
    chosen: np.ndarray
    active: np.ndarray
    fitted: np.ndarray
    peaks: np.ndarray
    best: np.ndarray
    points: np.ndarray
    stencil: np.ndarray
    blocks: np.ndarray
    model: np.ndarray
    peak_model: np.ndarray
    candidates: np.ndarray
    draws: np.ndarray
    ordered: np.ndarray
    deviates: np.ndarray
    comparisons: np.ndarray


def workspace(n_lines: int) -> Workspace:
    """Allocate the scratch arrays."""

    def zeros(*shape: int) -> np.ndarray:
        # Vectors that straddle cache lines are slower, so start each array on one.
        raw = np.zeros(math.prod(shape) + 16, np.float32)
        start = -raw.ctypes.data % 64 // 4
        return raw[start : start + math.prod(shape)].reshape(shape)

    # The extra columns also keep the rows from competing for one set of the cache.
    pieces = MAX_PIECES + 2 * WIDTH
    return Workspace(
        rows=zeros(8, MAX_ROWS + 2 * WIDTH),
        scans=zeros(4, MAX_SCANS + WIDTH),
        importance=zeros(MAX_ROWS * ANGLES + WIDTH),
        chosen=np.zeros(MAX_ROWS * ANGLES + WIDTH, np.uint32),
        active=zeros(PIECE_ROWS, pieces),
        fitted=zeros(PIECE_ROWS, pieces),
        peaks=zeros(PIECE_ROWS, MAX_PEAKS),
        best=zeros(5, MAX_PEAKS),
        points=zeros(9, pieces + MAX_PEAKS),
        stencil=zeros(20, WIDTH),
        blocks=zeros(n_lines, 3, WIDTH, WIDTH),
        model=zeros(n_lines, 4, WIDTH),
        peak_model=zeros(n_lines, 4, MAX_PEAKS),
        candidates=zeros(3, 2 * MAX_PEAKS),
        draws=zeros(PIECE_ROWS, DRAWS + 2 * WIDTH),
        ordered=zeros(DRAWS, WIDTH),
        deviates=_deviates(),
        comparisons=_sorting_network(),
    )


@functools.cache
def _deviates() -> np.ndarray:
    """Return four rows of normal deviates and one of uniform ones, each stratified and evenly mixed."""
    steps = np.array([GOLDEN, *np.sqrt([2, 3, 7, 11])])
    uniform = ((steps[:, None] * (np.arange(DRAWS) + 0.5) % 1).argsort().argsort() + 0.5) / DRAWS
    return np.vstack([np.vectorize(NormalDist().inv_cdf)(uniform[:4]), uniform[4]]).astype(np.float32)


@functools.cache
def _sorting_network() -> np.ndarray:
    """Return the pairs that Batcher's odd-even merge sort compares, in order."""
    powers = [2**n for n in range(DRAWS.bit_length() - 1)]
    pairs = [
        (low, low + gap)
        for run in powers
        for gap in reversed(powers[: powers.index(run) + 1])
        for start in range(gap % run, DRAWS - gap, 2 * gap)
        for low in range(start, min(start + gap, DRAWS - gap))
        if low // (2 * run) == (low + gap) // (2 * run)
    ]
    return np.array(pairs, np.uint16)
