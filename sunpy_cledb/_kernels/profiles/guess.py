"""Find the line and its background well enough to start a fit."""

import math

import numpy as np

from sunpy_cledb._kernels.compile import subroutine
from sunpy_cledb._kernels.profiles import algebra, layout
from sunpy_cledb._kernels.profiles.algebra import add, copy, dot, merged
from sunpy_cledb._kernels.profiles.background import has_template, has_water, template_rows
from sunpy_cledb._kernels.profiles.layout import PARAMETERS, RESIDUAL, Pixels, Windows, Workspace
from sunpy_cledb._kernels.profiles.model import ROOT_TWO_PI, background_terms, evaluate, template_shift
from sunpy_cledb._utils.constants import FWHM_PER_SIGMA

#: A bump this far from rest (km/s) must be twice as high as one at rest to be taken for the line.
_UNLIKELY_SPEED = 200.0
#: The step (km/s) of the search for the template's shift: about the width of a water line.
_SEARCH_STEP = 3.0
#: Steps that find the water's depth. The first finds only the scale.
_DEPTH_STEPS = 3
#: Rows of `Windows.template`.
_DISC, _WATER = 0, 2


@subroutine
def _best_shift(
    table: np.ndarray, row: int, ones: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> int:
    """Return the node of the shift at which a row of the table correlates best with the data."""
    total = dot(ones, ones, weights)
    mean = dot(values, ones, weights) / total
    best, chosen, stride = 0.0, len(table) // 2, int(_SEARCH_STEP / layout.SHIFT_STEP)
    for node in range(chosen % stride, len(table), stride):
        shifted = table[node, row]
        level = dot(shifted, ones, weights)
        spread = dot(shifted, shifted, weights) - level * level / total
        score = (dot(shifted, values, weights) - level * mean) / math.sqrt(spread)
        if score > best:
            best, chosen = score, node
    return chosen


@subroutine
def smooth(rows: np.ndarray, values: np.ndarray, weights: np.ndarray, box: int) -> None:
    """Replace ``values`` with the running mean of its usable samples."""
    sums, counts = rows[layout.SCRATCH], rows[layout.SCRATCH + 1]
    total = count = 0.0
    for i in range(values.size):
        if weights[i] > 0:
            total += values[i]
            count += 1
        sums[i], counts[i] = total, count
    # The ends are taken apart from the middle, so that the middle vectorises.
    size, length = values.size, 2 * box + 1
    for i in range(box + 1):
        values[i] = sums[i + box] / counts[i + box]
    middle, upper, upper_counts = values[box + 1 : size - box], sums[length:], counts[length:]
    for i in range(middle.size):
        middle[i] = (upper[i] - sums[i]) / (upper_counts[i] - counts[i])
    for i in range(size - box, size):
        values[i] = (total - sums[i - box - 1]) / (count - counts[i - box - 1])
    if count < size:
        for i in range(size):
            if not abs(values[i]) < np.inf:
                values[i] = values[i - 1] if i else 0.0


@subroutine
def highest(velocity: np.ndarray, values: np.ndarray) -> int:
    """Return the top of the bump that is most likely to be the line."""
    top, best = 0, 0.0
    for i in range(values.size):
        score = values[i] / (1 + (velocity[i] * (1 / _UNLIKELY_SPEED)) ** 2)
        if score > best:
            top, best = i, score
    return top


@subroutine
def _half_maximum(velocity: np.ndarray, values: np.ndarray, top: int, direction: int) -> float:
    """Return where the bump falls to half its height, or NaN if the window ends first."""
    half, i = values[top] / 2, top
    while 0 <= i + direction < values.size:
        j = i + direction
        if values[j] < half:
            return velocity[i] + (velocity[j] - velocity[i]) * (values[i] - half) / (values[i] - values[j])
        i = j
    return np.nan


@subroutine
def _place(fixed: np.void, which: int, node: int, velocity: np.ndarray, weights: np.ndarray) -> float:
    """Return the shift of the template (0) or the water (1), and drop the samples that it then misses."""
    shift = node * layout.SHIFT_STEP - layout.MAX_SHIFT
    first, last = fixed["covered"][which, 0] + _SEARCH_STEP, fixed["covered"][which, 1] - _SEARCH_STEP
    for i in range(fixed["size"]):
        if not first < velocity[i] - shift < last:
            weights[i] = 0.0
    return shift


@merged
def _background_from_sky(windows: Windows, work: Workspace, line: int, pixel: Pixels) -> None:
    """Fit the background beside the line, and leave the excess over it as the residual."""
    fixed, velocity, rows = windows.lines[line], windows.velocity[line], work.rows[line]
    values, weights, sky = pixel.data[line, 0], pixel.weights[line, 0], rows[layout.SCRATCH]
    p, n = work.vectors[PARAMETERS], windows.n_background
    blue, red = fixed.blue_sky, fixed.red_sky
    for i in range(sky.size):
        sky[i] = weights[i] * ((velocity[i] < blue) | (velocity[i] > red))
    background_terms(windows, work.terms, 0)
    if has_template(windows):
        n -= 1
        node = _best_shift(windows.template[line], np.int64(_DISC), rows[layout.POLYNOMIAL], values, sky)
        for kept in (weights, sky):
            p[3 + n] = _place(fixed, np.int64(0), node, velocity, kept)
        template_rows(windows.template[line], rows, 0.0, 0.0, p[3 + n])
    algebra.linear_fit(work, line, n, values, sky)
    copy(p[3:], work.vectors[layout.SOLUTION, :n])


@subroutine
def _narrow_lines(
    rows: np.ndarray, values: np.ndarray, weights: np.ndarray, fixed: np.void, out: np.ndarray
) -> None:
    """Set ``out`` to what a running mean leaves, which is little of the broad coronal line."""
    copy(out, values)
    smooth(rows, out[: fixed["size"]], weights, fixed["box"])
    for i in range(out.size):
        out[i] = values[i] - out[i]


@merged
def _two_shifts(windows: Windows, work: Workspace, line: int, pixel: Pixels) -> tuple[float, float]:
    """Find the disc's lines and the water's by turns, each in what the other leaves. Return their shifts."""
    fixed, velocity, rows = windows.lines[line], windows.velocity[line], work.rows[line]
    weights, table = pixel.weights[line, 0], windows.template[line]
    left, observed, found = rows[RESIDUAL], rows[layout.SCRATCH + 2], rows[layout.SCRATCH + 3]
    _narrow_lines(rows, pixel.data[line, 0], weights, fixed, observed)
    copy(left, observed)
    previous = node = np.int64(0)
    for row in (_WATER, _DISC, _WATER, _DISC):
        previous, node = node, _best_shift(table, row, rows[layout.POLYNOMIAL], left, weights)
        _narrow_lines(rows, table[node, row], weights, fixed, found)
        copy(left, observed)
        overlap = dot(found, observed, weights)
        if overlap > 0:
            add(left, -overlap / dot(found, found, weights), found)
    return (
        _place(fixed, np.int64(0), node, velocity, weights),
        _place(fixed, np.int64(1), previous, velocity, weights),
    )


@merged
def _background_with_water(windows: Windows, work: Workspace, line: int, pixel: Pixels) -> None:
    """Do as `_background_from_sky`, but from all samples, since the best water lines may lie in the line."""
    rows, shifts = work.rows[line], _two_shifts(windows, work, line, pixel)
    # A water line of the wrong depth would leave a bump. So fit the depth, under a usual line at rest.
    one, n = np.int64(1), 3 + windows.n_background
    p, step, normal = work.vectors[PARAMETERS, :n], work.vectors[layout.STEP, :n], work.normal[0]
    j = template_shift(windows, one, np.int64(0))
    algebra.fill(p, 0.0)
    p[-1] = 1.0
    for steps_taken in range(_DEPTH_STEPS + 1):
        p[0], p[1], p[j], p[j + 1] = 0.0, windows.lines[line].typical, shifts[0], shifts[1]
        p[-1] = min(p[-1], layout.MAX_DEPTH) if p[-1] > 0 else 0.0
        evaluate(windows, work, one, one, pixel)
        if steps_taken < _DEPTH_STEPS:
            algebra.factorise(normal, n, 0.0)
            copy(step, normal[-1, :n])
            algebra.solve(normal, n, step)
            add(p, 1.0, step)
    copy(rows[RESIDUAL], pixel.data[line, 0])
    add(rows[RESIDUAL], -1.0, rows[layout.BACKGROUND])


@merged
def guess(windows: Windows, work: Workspace, line: int, pixel: Pixels) -> None:
    """Set the parameters for one Gaussian, and drop the samples that the shifted background misses."""
    if has_water(windows):
        _background_with_water(windows, work, line, pixel)
    else:
        _background_from_sky(windows, work, line, pixel)
    fixed, velocity, rows = windows.lines[line], windows.velocity[line], work.rows[line]
    p, excess, weights = work.vectors[PARAMETERS], rows[RESIDUAL], pixel.weights[line, 0]
    mean = excess[: fixed.size]
    smooth(rows, mean, weights, fixed.box)
    top = highest(velocity, mean)
    direction = np.int64(1)
    blue, red = _half_maximum(velocity, mean, top, -direction), _half_maximum(velocity, mean, top, direction)
    centre, sigma = (red + blue) / 2, (red - blue) / FWHM_PER_SIGMA
    if not sigma > 0:
        centre, sigma = velocity[top], fixed.typical
    box_length = velocity[min(top + fixed.box, fixed.size - 1)] - velocity[max(top - fixed.box, 0)]
    box_variance = box_length**2 / 12 * (1 + 1 / max(fixed.box, 1))
    p[0] = centre
    p[1] = math.sqrt(max(sigma**2 - box_variance, (fixed.typical / 2) ** 2))
    p[2] = mean[top] * sigma * ROOT_TWO_PI
