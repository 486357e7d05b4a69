"""Fit one Gaussian to one line, pixel by pixel."""

import numpy as np

from sunpy_cledb._flags import Flag
from sunpy_cledb._kernels.compile import NO_ALLOCATION, inlined, kernel, subroutine
from sunpy_cledb._kernels.profiles import layout, noise
from sunpy_cledb._kernels.profiles.algebra import copy, dot, factorise, merged
from sunpy_cledb._kernels.profiles.background import has_template
from sunpy_cledb._kernels.profiles.guess import guess
from sunpy_cledb._kernels.profiles.layout import (
    MIN_SPECTRUM,
    PARAMETERS,
    RESIDUAL,
    Pixels,
    Windows,
    Workspace,
)
from sunpy_cledb._kernels.profiles.measure import SPIKE, fill_gaps, measure_intensity, measure_polarization
from sunpy_cledb._kernels.profiles.model import ROOT_TWO_PI, evaluate, first_area, minimise
from sunpy_cledb._kernels.profiles.noise import count

_NO_DATA, _FIT_FAILED, _LINE_CUT_OFF = int(Flag.NO_DATA), int(Flag.FIT_FAILED), int(Flag.LINE_CUT_OFF)
#: A line is found if it stands this many errors high. A search through pure noise often reaches 3.
_DETECTION = 4.0
#: The peak's error also holds that of the width and the background, so it may stand this much lower.
_PEAK_ALLOWANCE = 0.5
#: A residual above this share of the line's peak shows a fit that a spike has dragged far off.
_DRAGGED = 0.15
#: A spectrum should reach this many Gaussian widths on each side, which holds 98 % of the line.
_COVERAGE = 2.0
#: Rows that are read side by side, so that their cache misses overlap.
_ROWS_AT_ONCE = 4


@kernel(**NO_ALLOCATION)
def transpose(target: np.ndarray, slot: int, spectra: np.ndarray) -> None:
    """Copy (stokes, sample, pixel) into one line of (pixel, line, stokes, sample)."""
    # NumPy would follow the target's order, and miss the cache at every sample of a long spectrum.
    size = spectra.shape[1]
    whole = size - size % _ROWS_AT_ONCE
    for stokes in range(len(spectra)):
        for first in range(0, whole, _ROWS_AT_ONCE):
            for pixel in range(len(target)):
                for row in range(_ROWS_AT_ONCE):
                    sample = np.uint64(first + row)
                    target[pixel, slot, stokes, sample] = spectra[stokes, sample, pixel]
        for last in range(whole, size):
            for pixel in range(len(target)):
                target[pixel, slot, stokes, last] = spectra[stokes, last, pixel]


@inlined
def one_pixel(pixels: Pixels, index: int) -> Pixels:
    """Return views of one pixel's arrays."""
    return Pixels(pixels.data[index], pixels.weights[index], pixels.outcomes[index], pixels.measures[index])


@subroutine
def _errors_to_weights(values: np.ndarray, weights: np.ndarray) -> None:
    for i in range(values.size):
        weight = 1 / (weights[i] * weights[i])
        usable = (abs(values[i]) < np.inf) & (weights[i] > 0) & (weight < np.inf) & (weight > 0)
        values[i] = values[i] if usable else 0.0
        weights[i] = weight if usable else 0.0


@subroutine
def _largest(values: np.ndarray, weights: np.ndarray) -> float:
    largest = 0.0
    for i in range(values.size):
        largest = max(largest, abs(values[i]) if weights[i] > 0 else 0.0)
    return largest


@merged
def _fit_intensity(windows: Windows, work: Workspace, line: int, pixel: Pixels) -> float:
    """Fit I without its spikes, and return χ² or NaN."""
    fixed, rows, outcome, one = windows.lines[line], work.rows[line], pixel.outcomes[line], np.int64(1)
    values, weight, p = pixel.data[line, 0], pixel.weights[line, 0], work.vectors[PARAMETERS]
    n_aside, judged = 0, fixed.size < MIN_SPECTRUM
    while True:
        guess(windows, work, line, pixel)
        chi2 = minimise(windows, work, one, one, pixel, np.inf)
        if judged:
            return chi2
        doubtful = np.isnan(chi2) or p[1] < 2 * fixed.narrowest
        if n_aside < noise.MAX_SPIKES and (
            doubtful or noise.may_have_spike(rows[RESIDUAL], weight, fixed.estimate_errors)
        ):
            # The residuals of a fit that is far off point at the wrong samples.
            doubtful |= _largest(rows[RESIDUAL], weight) > _DRAGGED * p[2] / (p[1] * ROOT_TWO_PI)
            if noise.set_aside_outlier(rows, values if doubtful else rows[RESIDUAL], weight):
                n_aside += 1
                continue
        if not n_aside:
            return chi2
        outcome.largest = _largest(values, weight)
        restored, spikes = noise.restore_non_spikes(rows, values, weight, fixed, outcome.largest)
        if spikes:
            outcome.flags |= SPIKE
        if not restored:
            return chi2
        judged = True


@merged
def estimate_noise(windows: Windows, work: Workspace, n_active: int, k: int, pixel: Pixels) -> float:
    """Weigh I by the scatter about the present fit, where it came with no errors. Return the new χ²."""
    n_fitted = 3 * k + windows.n_background
    for line in work.active[:n_active]:
        if windows.lines[line].estimate_errors:
            noise.reweight(
                windows, work, line, k, pixel.weights[line, 0], n_fitted, pixel.outcomes[line].largest
            )
    chi2 = evaluate(windows, work, n_active, k, pixel)
    factorise(work.normal[0], first_area(windows, k, n_active), 0.0)
    return chi2


@merged
def measure(windows: Windows, work: Workspace, n_active: int, k: int, pixel: Pixels) -> None:
    """Measure the active lines of one pixel, from the fit that the workspace holds."""
    for slot in range(n_active):
        line = work.active[slot]
        pixel.outcomes[line].n_components = k
        measure_intensity(windows, work, n_active, k, slot, pixel.measures[line])
        fill_gaps(pixel.data[line, 0], pixel.weights[line, 0], work.rows[line, RESIDUAL])
        if not has_template(windows):
            # With no template, only the data know the photospheric lines that reveal crosstalk.
            copy(work.rows[line, layout.MODEL], pixel.data[line, 0])
        for stokes in range(1, windows.lines[line].n_stokes):
            measure_polarization(windows, work, n_active, k, line, stokes, pixel)


@subroutine
def _is_cut_off(velocity: np.ndarray, weights: np.ndarray, centre: float, reach: float) -> bool:
    first, last = 0, weights.size - 1
    while first < last and weights[first] == 0:
        first += 1
    while last > first and weights[last] == 0:
        last -= 1
    return centre - reach < velocity[first] or centre + reach > velocity[last]


@kernel(**NO_ALLOCATION)
def fit_singly(
    windows: Windows, work: Workspace, pixels: Pixels, parameters: np.ndarray, backgrounds: np.ndarray
) -> None:
    """Fit each line of each pixel on its own, and keep its parameters, background and transmission."""
    one, p = np.int64(1), work.vectors[PARAMETERS]
    n = first_area(windows, one, one)
    for index in range(len(pixels.data)):
        pixel = one_pixel(pixels, index)
        for line in range(len(windows.lines)):
            fixed, outcome, rows = windows.lines[line], pixel.outcomes[line], work.rows[line]
            values, weight = pixel.data[line, 0], pixel.weights[line, 0]
            is_spectrum = fixed.size >= MIN_SPECTRUM
            for stokes in range(fixed.n_stokes):
                _errors_to_weights(pixel.data[line, stokes], pixel.weights[line, stokes])
            outcome.largest = _largest(values, weight)
            if count(weight) < n + is_spectrum or outcome.largest == 0:
                outcome.flags = _NO_DATA
                continue
            work.active[0] = line
            chi2 = _fit_intensity(windows, work, line, pixel)
            if is_spectrum and fixed.estimate_errors and chi2 >= 0:
                chi2 = estimate_noise(windows, work, one, one, pixel)
            start, stop = work.terms[windows.n_background, 2], work.terms[windows.n_background, 3]
            shape = rows[0, start:stop]
            significance = p[2] * np.sqrt(dot(shape, shape, weight[start:stop]))
            needed = _DETECTION if is_spectrum or not fixed.estimate_errors else 0.0
            reach = _COVERAGE * p[1] if is_spectrum else 0.0
            if significance > needed and _is_cut_off(windows.velocity[line], weight, p[0], reach):
                outcome.flags |= _LINE_CUT_OFF
            determined = True
            for j in range(3):
                determined &= work.normal[0, j, j] > 0
            if not (chi2 >= 0 and significance > needed and determined):
                outcome.flags |= _FIT_FAILED
                continue
            outcome.chi2 = outcome.pooled_chi2 = chi2
            outcome.pooled_freedom = count(weight) - n
            copy(parameters[index, line], p[:n])
            if has_template(windows):
                copy(backgrounds[index, line, 0], rows[layout.BACKGROUND])
                copy(backgrounds[index, line, 1], rows[layout.TRANSMISSION])
            measure(windows, work, one, one, pixel)
            # A broad bump may look high and yet be no more than a bend in the background.
            peak = pixel.measures[line, 0, layout.PEAK]
            if peak[0] < (needed - _PEAK_ALLOWANCE) * np.sqrt(peak[1]):
                outcome.flags |= _FIT_FAILED
                outcome.n_components = 0
