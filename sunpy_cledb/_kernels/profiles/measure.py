"""From fitted Gaussians to I, Q, U, M and the line's shape, with errors."""

import math

import numpy as np

from sunpy_cledb._flags import Flag
from sunpy_cledb._kernels.compile import inlined, subroutine
from sunpy_cledb._kernels.profiles import algebra, layout, noise
from sunpy_cledb._kernels.profiles.algebra import add, dot, fill, merged, vectorised
from sunpy_cledb._kernels.profiles.background import has_template, has_water
from sunpy_cledb._kernels.profiles.layout import (
    MIN_SPECTRUM,
    PARAMETERS,
    RESIDUAL,
    Pixels,
    Windows,
    Workspace,
)
from sunpy_cledb._kernels.profiles.model import (
    ROOT_TWO_PI,
    background_terms,
    first_area,
    samples_reached,
)
from sunpy_cledb._kernels.profiles.noise import count

SPIKE = int(Flag.SPIKE)
#: The peak of several Gaussians is sought in this many steps for each width, to three widths each way.
_PEAK_STEPS = 50


@inlined
def _members(part: int, k: int) -> tuple[int, int]:
    """Return the range of Gaussians in a part: part 0 is the whole line, and the others one each."""
    return (0, k) if part == 0 else (part - 1, part)


@subroutine
def _height(
    p: np.ndarray, base: int, first: int, last: int, blur: float, x: float, slopes: np.ndarray
) -> float:
    """Return the sum of some Gaussians at ``x``, and set its gradient."""
    total = 0.0
    fill(slopes, 0.0)
    for c in range(first, last):
        sigma = math.sqrt(p[2 * c + 1] ** 2 + blur)
        z = (x - p[2 * c]) / sigma
        slopes[base + c] = math.exp(-z * z / 2) / (sigma * ROOT_TWO_PI)
        value = p[base + c] * slopes[base + c]
        slopes[2 * c] = value * z / sigma
        slopes[2 * c + 1] = value * (z * z - 1) * p[2 * c + 1] / sigma**2
        total += value
    return total


@inlined
def measure_intensity(
    windows: Windows, work: Workspace, n_active: int, k: int, slot: int, out: np.ndarray
) -> None:
    """Fill ``out`` (part, measure, value or variance) with all that Stokes I gives."""
    line, base, n = work.active[slot], first_area(windows, k, slot), first_area(windows, k, n_active)
    p, slopes, factors = work.vectors[PARAMETERS], work.vectors[layout.GRADIENT, :n], work.normal[0]
    fixed, velocity, rows = windows.lines[line], windows.velocity[line], work.rows[line]
    background_terms(windows, work.terms, base + k)
    for part in range(k + 1 if k > 1 else 1):
        first, last = _members(part, k)
        area = centre = spread = 0.0
        fill(slopes, 0.0)
        for c in range(first, last):
            area += p[base + c]
            centre += p[base + c] * p[2 * c]
            slopes[base + c] = 1.0
        out[part, 0, 0], out[part, 0, 1] = area, algebra.variance(factors, n, slopes)

        centre /= area
        fill(slopes, 0.0)
        for c in range(first, last):
            spread += p[base + c] / area * (p[2 * c + 1] ** 2 + fixed.blur + (p[2 * c] - centre) ** 2)
            slopes[base + c], slopes[2 * c] = (p[2 * c] - centre) / area, p[base + c] / area
        out[part, layout.CENTRE, 0], out[part, layout.CENTRE, 1] = (
            centre,
            algebra.variance(factors, n, slopes),
        )

        sigma = math.sqrt(spread)
        fill(slopes, 0.0)
        for c in range(first, last):
            offset, width = p[2 * c] - centre, p[2 * c + 1]
            slopes[base + c] = (width**2 + fixed.blur + offset**2 - spread) / (2 * sigma * area)
            slopes[2 * c] = p[base + c] * offset / (sigma * area)
            slopes[2 * c + 1] = p[base + c] * width / (sigma * area)
        out[part, layout.SIGMA, 0], out[part, layout.SIGMA, 1] = sigma, algebra.variance(factors, n, slopes)

        summit, peak = centre, -np.inf
        if last - first > 1:
            for step in range(-3 * _PEAK_STEPS, 3 * _PEAK_STEPS + 1):
                height = _height(
                    p, base, first, last, fixed.blur, centre + step * sigma / _PEAK_STEPS, slopes
                )
                if height > peak:
                    summit, peak = centre + step * sigma / _PEAK_STEPS, height
        out[part, layout.PEAK, 0] = _height(p, base, first, last, fixed.blur, summit, slopes)
        out[part, layout.PEAK, 1] = algebra.variance(factors, n, slopes)

        i = 0
        for j in range(fixed.size - 1):
            i += velocity[j] < centre
        i = max(i - 1, 0)
        t = (centre - velocity[i]) / (velocity[i + 1] - velocity[i])
        fill(slopes, 0.0)
        for j in range(windows.n_background):
            row = rows[work.terms[j, 0]]
            slopes[base + k + j] = (1 - t) * row[i] + t * row[i + 1]
        out[part, layout.LEVEL, 0] = (1 - t) * rows[layout.BACKGROUND, i] + t * rows[layout.BACKGROUND, i + 1]
        out[part, layout.LEVEL, 1] = algebra.variance(factors, n, slopes)


@inlined
def _polarization_terms(windows: Windows, work: Workspace, line: int, k: int, is_v: bool) -> int:
    """Describe the fit of Q, U or V: the matched filters first, then the continuum and the crosstalk."""
    p, rows, velocity = work.vectors[PARAMETERS], work.rows[line], windows.velocity[line]
    for c in range(k):
        squared = p[2 * c + 1] ** 2 + windows.lines[line].blur
        start, stop = samples_reached(velocity, p[2 * c], math.sqrt(squared))
        algebra.set_term(work.terms[c], layout.ZEEMAN + c if is_v else 3 * c, c, start, stop)
        if is_v:
            x, shape, zeeman = (
                velocity[start:stop],
                rows[3 * c, start:stop],
                rows[layout.ZEEMAN + c, start:stop],
            )
            centre, inverse = p[2 * c], 1 / squared
            for i in range(x.size):
                zeeman[i] = shape[i] * (x[i] - centre) * inverse
    # Beside a template, the polarized continuum may slope although that of I is only an offset.
    n = k + max(windows.n_polynomial, 2 * has_template(windows))
    for j in range(k, n):
        algebra.set_term(work.terms[j], layout.POLYNOMIAL + j - k, j, 0, velocity.size)
    # Water lines in a polarized continuum must not pass for crosstalk.
    for row, wanted in ((layout.TRANSMISSION, has_water(windows)), (layout.MODEL, windows.crosstalk)):
        if wanted:
            algebra.set_term(work.terms[n], row, n, 0, velocity.size)
            n += 1
    return n


@vectorised
def _shape_slopes(
    x: np.ndarray, shape: np.ndarray, response: np.ndarray, weights: np.ndarray, centre: float, sigma: float
) -> tuple[float, float, float]:
    """Return how a linear filter responds to the first three Hermite functions of a Gaussian."""
    first = second = third = 0.0
    inverse = 1 / sigma
    for i in range(x.size):
        z, value = (x[i] - centre) * inverse, shape[i] * response[i] * weights[i]
        first += value * z
        second += value * (z * z - 1)
        third += value * z * (z * z - 3)
    return first, second, third


@merged
def _fit_polarization(
    windows: Windows, work: Workspace, k: int, line: int, stokes: int, pixel: Pixels
) -> int:
    """Fit Q, U or V without its spikes. Return the number of terms, or 0 if the amplitudes are not fixed."""
    fixed, rows, outcome = windows.lines[line], work.rows[line], pixel.outcomes[line]
    values, weights, residual = pixel.data[line, stokes], pixel.weights[line, stokes], rows[RESIDUAL]
    n, is_spectrum = _polarization_terms(windows, work, line, k, stokes == 3), fixed.size >= MIN_SPECTRUM
    if count(weights) < n + (is_spectrum and fixed.estimate_errors):
        return 0
    algebra.linear_fit(work, line, n, values, weights)
    if is_spectrum:
        n_aside = 0
        while (
            n_aside < noise.MAX_SPIKES
            and noise.may_have_spike(residual, weights, fixed.estimate_errors)
            and noise.set_aside_outlier(rows, residual, weights)
        ):
            n_aside += 1
            algebra.linear_fit(work, line, n, values, weights)
        if n_aside and noise.restore_non_spikes(rows, values, weights, fixed, outcome.largest)[1]:
            outcome.flags |= SPIKE
        if fixed.estimate_errors:
            noise.reweight(windows, work, line, k, weights, n, outcome.largest)
        if n_aside or fixed.estimate_errors:
            algebra.linear_fit(work, line, n, values, weights)
    else:
        outcome.pooled_chi2 += dot(residual, residual, weights)
        outcome.pooled_freedom += count(weights) - n
    fill_gaps(values, weights, residual)
    for c in range(k):
        if work.normal[1, c, c] == 0:
            return 0
    return n


@inlined
def measure_polarization(
    windows: Windows, work: Workspace, n_active: int, k: int, line: int, stokes: int, pixel: Pixels
) -> None:
    """Measure Q, U or M of the line and of each component, with the profiles of I as matched filters."""
    n = _fit_polarization(windows, work, k, line, stokes, pixel)
    if not n:
        return
    fixed, velocity, rows = windows.lines[line], windows.velocity[line], work.rows[line]
    p, solution, terms = work.vectors[PARAMETERS], work.vectors[layout.SOLUTION], work.terms
    weights, out = pixel.weights[line, stokes], pixel.measures[line]
    slopes = work.vectors[layout.GRADIENT, : first_area(windows, k, n_active)]
    selector, response = work.vectors[layout.FILTER, :n], rows[layout.SCRATCH]
    for part in range(k + 1 if k > 1 else 1):
        first, last = _members(part, k)
        fill(selector, 0.0)
        out[part, stokes, 0] = 0.0
        for c in range(first, last):
            selector[c] = 1.0
            out[part, stokes, 0] += solution[c]
        from_noise = algebra.solve(work.normal[1], n, selector)
        # The filter's shape comes from I, whose errors therefore reach Q, U and V too.
        fill(response, 0.0)
        for a in range(n):
            start, stop = terms[a, 2], terms[a, 3]
            add(response[start:stop], selector[a], rows[terms[a, 0], start:stop])
        fill(slopes, 0.0)
        for c in range(k):
            span, sigma = slice(terms[c, 2], terms[c, 3]), math.sqrt(p[2 * c + 1] ** 2 + fixed.blur)
            one, two, three = _shape_slopes(
                velocity[span], rows[3 * c][span], response[span], weights[span], p[2 * c], sigma
            )
            if stokes == 3:
                one, two = two / sigma, three / sigma
            slopes[2 * c] = solution[c] * one / sigma
            slopes[2 * c + 1] = solution[c] * two * p[2 * c + 1] / sigma**2
        out[part, stokes, 1] = from_noise + algebra.variance(work.normal[0], slopes.size, slopes)


@subroutine
def fill_gaps(values: np.ndarray, weights: np.ndarray, residual: np.ndarray) -> None:
    """Put the fit in place of the samples that have no weight."""
    for i in range(values.size):
        values[i] -= 0.0 if weights[i] > 0 else residual[i]
