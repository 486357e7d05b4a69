"""The arrays that the kernels share. Inside them, wavelengths are Doppler velocities in km/s."""

from typing import NamedTuple

import numpy as np

from sunpy_cledb._utils.constants import MAX_COMPONENTS

#: Spectra are padded to a multiple of this, so that vectorised loops leave no slow remainder.
STRIDE = 16
#: With fewer samples, data count as filter tunings: they show no continuum, spikes or components.
MIN_SPECTRUM = 12
#: The template is tabulated for shifts up to this far either way, in these steps (km/s).
MAX_SHIFT, SHIFT_STEP = 32.0, 0.5
#: The water is tabulated for optical depths up to this many times that given, in these steps.
MAX_DEPTH, DEPTH_STEP = 8.0, 0.25
#: No water line is taken as darker than this.
LEAST_TRANSMISSION = 1e-4
#: The template has a scale, a slope and a shift, and the water a shift and a depth.
TEMPLATE_TERMS, WATER_TERMS = 3, 2
#: The rounding of single-precision data, as a fraction of the largest value. No noise is taken as less.
ROUNDING = 1e-7

# Rows of `Workspace.rows`. Each Gaussian has three: its shape, and the slopes in centre and width.
POLYNOMIAL = 3 * MAX_COMPONENTS
TEMPLATE = POLYNOMIAL + 3
WATER = TEMPLATE + TEMPLATE_TERMS
ZEEMAN = WATER + WATER_TERMS
BACKGROUND = ZEEMAN + MAX_COMPONENTS
TRANSMISSION, MODEL, RESIDUAL, SET_ASIDE, SCRATCH = range(BACKGROUND + 1, BACKGROUND + 6)
N_ROWS = SCRATCH + 4

# What is measured of a line or a component. I, Q, U and M come first.
PEAK, CENTRE, SIGMA, LEVEL = range(4, 8)
N_MEASURES = 8

#: What is fixed for each line.
LINE = np.dtype(
    [
        ("size", np.int64),
        ("n_stokes", np.int64),
        ("box", np.int64),  # Half the length of the running mean that finds the line, in samples.
        ("estimate_errors", np.bool_),
        ("typical", np.float64),  # Gaussian widths: a first guess, and the range allowed.
        ("narrowest", np.float64),
        ("widest", np.float64),
        ("blur", np.float64),  # The instrument's variance, less the least one among the lines.
        ("blue_sky", np.float64),  # The line is not expected beyond these.
        ("red_sky", np.float64),
        ("covered", np.float64, (2, 2)),  # Where the template, then the water, starts and ends.
    ],
    align=True,
)

#: How the fit of one line in one pixel went.
OUTCOME = np.dtype(
    [
        ("flags", np.int64),
        ("n_components", np.int64),
        ("largest", np.float64),  # The largest absolute value of I.
        ("chi2", np.float64),  # Of I alone.
        ("pooled_chi2", np.float64),  # Of all Stokes parameters, with its degrees of freedom.
        ("pooled_freedom", np.float64),
    ]
)


class Windows(NamedTuple):
    """The spectral windows of lines that are fitted together."""

    lines: np.ndarray
    #: (line, sample)
    velocity: np.ndarray
    #: (line, shift, row, sample): the shifted template, its slope in the shift, and any shifted water.
    template: np.ndarray
    #: (line, depth, node): the transmission, every SHIFT_STEP from MAX_SHIFT before the first sample.
    water: np.ndarray
    n_polynomial: int
    #: Parameters of the polynomial, the template and the water together.
    n_background: int
    crosstalk: bool


class Pixels(NamedTuple):
    """The spectra of one pixel and what is found from them, or of many along a further first axis."""

    #: (line, stokes, sample). The fit is put in place of missing samples and spikes.
    data: np.ndarray
    #: Errors at first, then inverse variances that are 0 at missing samples and spikes.
    weights: np.ndarray
    #: (line,) of `OUTCOME`.
    outcomes: np.ndarray
    #: (line, part, measure, value or variance). Part 0 is the whole line, and the others its components.
    measures: np.ndarray


class Workspace(NamedTuple):
    """
    Scratch memory for one thread.

    Parameters are ordered: the centre and width of each Gaussian; then, line by line, the area of
    each Gaussian, the polynomial, the template's scale, slope and shift, and the water's shift and depth.
    """

    #: (line, N_ROWS, sample)
    rows: np.ndarray
    #: (term, 4): for each term of a linear fit, its row, its parameter, and the samples that it spans.
    terms: np.ndarray
    #: (2, n + 1, n): normal equations for I, and for a linear fit. The last row is the right-hand side.
    normal: np.ndarray
    #: (vector, n)
    vectors: np.ndarray
    #: The lines being fitted now.
    active: np.ndarray


# Rows of `Workspace.vectors`.
PARAMETERS, STEP, PREVIOUS, GRADIENT, SOLUTION, FILTER, ACCEPTED, BEST = range(8)


def new_workspace(windows: Windows, components: int) -> Workspace:
    """Allocate for up to ``components`` Gaussians, and fill in the polynomial rows."""
    n_lines, width = windows.velocity.shape
    n = 2 * components + n_lines * (components + windows.n_background) + 1
    rows = np.zeros((n_lines, N_ROWS, width))
    for line, size in enumerate(windows.lines["size"]):
        velocity = windows.velocity[line, :size]
        scaled = np.interp(velocity, velocity[[0, -1]], [-1, 1])
        rows[line, POLYNOMIAL:TEMPLATE, :size] = scaled ** np.arange(3)[:, None]
    terms = np.zeros((N_ROWS, 4), np.int64)
    return Workspace(
        rows, terms, np.zeros((2, n + 1, n)), np.zeros((BEST + 1, n)), np.zeros(n_lines, np.int64)
    )
