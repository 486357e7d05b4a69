"""
The model of Stokes I, and its fit by the Levenberg–Marquardt method.

I = polynomial + transmission × (Gaussians + (scale + slope × x) × template).
"""

import math

import numpy as np

from sunpy_cledb._kernels import lane_math, lanes
from sunpy_cledb._kernels.compile import inlined, subroutine
from sunpy_cledb._kernels.profiles import algebra, layout
from sunpy_cledb._kernels.profiles.algebra import add, copy, dot, merged, multiply
from sunpy_cledb._kernels.profiles.background import has_template, has_water, template_rows, water_rows
from sunpy_cledb._kernels.profiles.layout import PARAMETERS, RESIDUAL, Pixels, Windows, Workspace

ROOT_TWO_PI = math.sqrt(2 * math.pi)
#: A Gaussian is taken as zero beyond this many widths, where it is 7e-10 of its peak.
_REACH = 6.5
#: Iterations allowed for each Gaussian, and the number after which a fit counts as slow.
_MAX_ITERATIONS, _PATIENCE = 60, 12
#: The damping after a first bad step, its factors after a bad and a good step, and the least that is kept.
_FIRST_DAMPING, _DAMPING_UP, _DAMPING_DOWN, _LEAST_DAMPING = 0.01, 30.0, 0.2, 1e-7
#: A fit is done when a step would gain under this share of one sample's χ², or no more than rounding.
_SMALL_GAIN = 0.01
#: A parameter stops moving when its diagonal element is raised by this factor.
_FROZEN = 1e6
#: The ranges of the template's shift, and of the water's shift and depth.
_LOWEST = (-layout.MAX_SHIFT, -layout.MAX_SHIFT, 0.0)
_HIGHEST = (layout.MAX_SHIFT, layout.MAX_SHIFT, layout.MAX_DEPTH)


@inlined
def samples_reached(velocity: np.ndarray, centre: float, sigma: float) -> tuple[int, int]:
    """Return the range of samples that a Gaussian reaches, in whole strides."""
    start, stop = 0, velocity.size
    while start < stop and velocity[start + layout.STRIDE - 1] < centre - _REACH * sigma:
        start += layout.STRIDE
    while stop > start and velocity[stop - layout.STRIDE] > centre + _REACH * sigma:
        stop -= layout.STRIDE
    return start, stop


@inlined
def first_area(windows: Windows, k: int, slot: int) -> int:
    """Return where the parameters of the ``slot``-th active line start, with ``k`` Gaussians."""
    return 2 * k + slot * (k + windows.n_background)


@inlined
def template_shift(windows: Windows, k: int, slot: int) -> int:
    """Return where the template's shift is. From it to the line's last parameter, none is linear."""
    return first_area(windows, k, slot) + k + windows.n_polynomial + 2


@subroutine
def _gaussian_rows(
    velocity: np.ndarray, centre: float, sigma: float, area: float, rows: np.ndarray, scratch: np.ndarray
) -> tuple[int, int]:
    """Fill a Gaussian's three rows over the samples that it reaches, and return their range."""
    start, stop = samples_reached(velocity, centre, sigma)
    x, shape = velocity[start:stop], rows[0, start:stop]
    by_centre, by_width = rows[1, start:stop], rows[2, start:stop]
    inverse = 1 / sigma
    # The library's exp does not vectorise, and takes eight times as long.
    bell = scratch.view(np.float32)
    for i in range(x.size):
        bell[i] = -0.5 * ((x[i] - centre) * inverse) ** 2
    for i in range(0, x.size, lanes.WIDTH):
        lanes.store(bell, (i,), lane_math.exp(lanes.load(bell, (i,))))
    for i in range(x.size):
        shape[i] = bell[i] * (inverse / ROOT_TWO_PI)
    for i in range(x.size):
        z = (x[i] - centre) * inverse
        by_centre[i] = area * inverse * shape[i] * z
        by_width[i] = area * inverse * shape[i] * (z * z - 1)
    return start, stop


@subroutine
def background_terms(windows: Windows, terms: np.ndarray, first: int) -> None:
    """Describe the background as the leading terms, with parameters from ``first``."""
    for j in range(windows.n_background):
        row = (
            layout.POLYNOMIAL + j if j < windows.n_polynomial else layout.TEMPLATE + j - windows.n_polynomial
        )
        algebra.set_term(terms[j], row, first + j, 0, windows.velocity.shape[1])


@merged
def _background(windows: Windows, line: int, rows: np.ndarray, p: np.ndarray, values: np.ndarray) -> None:
    """Start the model as the background with parameters ``p``, and the residual as what that leaves."""
    n, x = windows.n_polynomial, rows[layout.POLYNOMIAL + 1]
    background, model, residual = rows[layout.BACKGROUND], rows[layout.MODEL], rows[RESIDUAL]
    level, slope, bend = p[0] if n > 0 else 0.0, p[1] if n > 1 else 0.0, p[2] if n > 2 else 0.0
    for i in range(x.size):
        background[i] = level + x[i] * (slope + bend * x[i])
    if has_template(windows):
        template_rows(windows.template[line], rows, p[n], p[n + 1], p[n + 2])
        if has_water(windows):
            water_rows(windows.water[line], windows.velocity[line], rows, p[n + 3], p[n + 4])
            for row in range(layout.TEMPLATE, layout.WATER):
                multiply(rows[row], rows[layout.TRANSMISSION])
        add(background, p[n], rows[layout.TEMPLATE])
        add(background, p[n + 1], rows[layout.TEMPLATE + 1])
    for i in range(x.size):
        model[i], residual[i] = background[i], values[i] - background[i]


@subroutine
def _scale_water_rows(windows: Windows, rows: np.ndarray, p: np.ndarray) -> None:
    """Multiply the slopes of the transmission's logarithm by the light that has passed the water."""
    passed = rows[layout.SCRATCH]
    copy(passed, rows[layout.MODEL])
    for j in range(windows.n_polynomial):
        add(passed, -p[j], rows[layout.POLYNOMIAL + j])
    for row in range(layout.WATER, layout.WATER + layout.WATER_TERMS):
        multiply(rows[row], passed)


@inlined
def evaluate(windows: Windows, work: Workspace, n_active: int, k: int, pixel: Pixels) -> float:
    """Fill the rows and the normal equations for the present parameters, and return χ²."""
    p, terms, normal = work.vectors[PARAMETERS], work.terms, work.normal[0]
    algebra.clear(normal, first_area(windows, k, n_active))
    chi2 = 0.0
    for slot in range(n_active):
        line, base = work.active[slot], first_area(windows, k, slot)
        rows, velocity = work.rows[line], windows.velocity[line]
        model, residual, n = rows[layout.MODEL], rows[RESIDUAL], windows.n_background
        background_terms(windows, terms, base + k)
        _background(windows, line, rows, p[base + k :], pixel.data[line, 0])
        for c in range(k):
            sigma = math.sqrt(p[2 * c + 1] ** 2 + windows.lines[line].blur)
            start, stop = _gaussian_rows(
                velocity, p[2 * c], sigma, p[base + c], rows[3 * c :], rows[layout.SCRATCH]
            )
            if has_water(windows):
                for row in range(3 * c, 3 * c + 3):
                    multiply(rows[row, start:stop], rows[layout.TRANSMISSION, start:stop])
            add(model[start:stop], p[base + c], rows[3 * c, start:stop])
            add(residual[start:stop], -p[base + c], rows[3 * c, start:stop])
            if windows.lines[line].blur > 0:
                by_width = rows[3 * c + 2, start:stop]
                add(by_width, p[2 * c + 1] / sigma - 1, by_width)
            algebra.set_term(terms[n], 3 * c, base + c, start, stop)
            algebra.set_term(terms[n + 1], 3 * c + 1, 2 * c, start, stop)
            algebra.set_term(terms[n + 2], 3 * c + 2, 2 * c + 1, start, stop)
            n += 3
        if has_water(windows):
            _scale_water_rows(windows, rows, p[base + k :])
        chi2 += algebra.accumulate(normal, rows, terms[:n], residual, pixel.weights[line, 0])
    return chi2


@inlined
def _keep_in_bounds(windows: Windows, work: Workspace, n_active: int, k: int) -> bool:
    """Pull the parameters back into their ranges, and say whether the Gaussians were all inside."""
    p, inside = work.vectors[PARAMETERS], True
    for slot in range(n_active):
        line, velocity = windows.lines[work.active[slot]], windows.velocity[work.active[slot]]
        for c in range(k):
            low, high = velocity[0] - line.typical, velocity[line.size - 1] + line.typical
            inside &= low < p[2 * c] < high and line.narrowest < p[2 * c + 1] < line.widest
            p[2 * c] = min(max(p[2 * c], low), high)
            p[2 * c + 1] = min(max(p[2 * c + 1], line.narrowest), line.widest)
        for which, j in enumerate(range(template_shift(windows, k, slot), first_area(windows, k, slot + 1))):
            p[j] = min(max(p[j], _LOWEST[which]), _HIGHEST[which])
    return inside


@inlined
def minimise(windows: Windows, work: Workspace, n_active: int, k: int, pixel: Pixels, goal: float) -> float:
    """
    Fit from the present parameters, and return χ², or NaN if that fails or is slow to reach ``goal``.

    On success the rows are those of the solution, and ``work.normal[0]`` is factorised.
    """
    n = first_area(windows, k, n_active)
    p, step, previous = (
        work.vectors[PARAMETERS, :n],
        work.vectors[layout.STEP, :n],
        work.vectors[layout.PREVIOUS, :n],
    )
    normal = work.normal[0]
    signal, samples = 0.0, 0
    for line in work.active[:n_active]:
        signal += dot(pixel.data[line, 0], pixel.data[line, 0], pixel.weights[line, 0])
        samples += windows.lines[line].size
    _keep_in_bounds(windows, work, n_active, k)
    best, damping, settled = np.inf, 0.0, False
    for iteration in range(_MAX_ITERATIONS * k):
        if iteration >= _PATIENCE and best > goal:
            break
        chi2 = evaluate(windows, work, n_active, k, pixel)
        # The Gaussians have single precision, so χ² may rise this much from rounding alone.
        if not chi2 <= best + 2 * layout.ROUNDING * math.sqrt(best * signal):
            if best == np.inf:
                break
            copy(p, previous)
            damping = max(_DAMPING_UP * damping, _FIRST_DAMPING)
            continue
        scatter = chi2 / samples
        # Where there is no background, nothing holds the shifts and the depth: slow them, then stop them.
        for slot in range(n_active):
            first = template_shift(windows, k, slot)
            for j in range(first, first_area(windows, k, slot + 1)):
                normal[j, j] += scatter / _HIGHEST[j - first] ** 2
                if iteration >= _PATIENCE:
                    normal[j, j] *= _FROZEN
        best = chi2
        algebra.factorise(normal, n, damping)
        copy(step, normal[-1, :n])
        gain = algebra.solve(normal, n, step)
        # The last step is a small part of the error bar, so the rows need no update after it.
        small = gain < _SMALL_GAIN * scatter + layout.ROUNDING**2 * signal
        copy(previous, p)
        if not settled:
            add(p, 1.0, step)
        inside = _keep_in_bounds(windows, work, n_active, k)
        if settled or (small and damping == 0):
            return chi2 if inside else np.nan
        if small:
            # One more pass, since errors need the undamped matrix.
            copy(p, previous)
            settled, damping = True, 0.0
        else:
            damping = _DAMPING_DOWN * damping if damping > _LEAST_DAMPING else 0.0
    return np.nan
