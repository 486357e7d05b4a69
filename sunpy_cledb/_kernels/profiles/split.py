"""Split profiles into Gaussians whose centres and widths all the lines of an ion share."""

import math

import numpy as np

from sunpy_cledb._kernels.compile import NO_ALLOCATION, kernel, subroutine
from sunpy_cledb._kernels.profiles import layout
from sunpy_cledb._kernels.profiles.algebra import copy, merged
from sunpy_cledb._kernels.profiles.guess import highest, smooth
from sunpy_cledb._kernels.profiles.layout import PARAMETERS, RESIDUAL, Pixels, Windows, Workspace
from sunpy_cledb._kernels.profiles.model import evaluate, first_area, minimise
from sunpy_cledb._kernels.profiles.noise import count
from sunpy_cledb._kernels.profiles.single import estimate_noise, measure, one_pixel

#: For each parameter. The criterion's ln(samples) is meant for many samples, and too lenient with few.
_LEAST_PENALTY = 5.0
#: First guesses, in the widths of the Gaussian that is split: the offset and width of its two halves,
_HALF_OFFSET, _HALF_WIDTH = 0.65, 0.75
#: and the widths of a core and its wings.
_CORE_WIDTH, _WING_WIDTH = 0.8, 1.8
#: The share of the area that a Gaussian at the highest residual starts with.
_BUMP_SHARE = 0.15


@merged
def _start(windows: Windows, work: Workspace, n_active: int, k: int, attempt: int, pixel: Pixels) -> None:
    """Add a Gaussian to the ``k − 1`` accepted: by halving one, at the highest residual, or as wings."""
    p, old, new = work.vectors[PARAMETERS], work.vectors[layout.ACCEPTED], k - 1
    parent = attempt if attempt < new else 0
    share, centre, width = 0.5, old[2 * parent], old[2 * parent + 1]
    if attempt == new:
        copy(p, old)
        evaluate(windows, work, n_active, new, pixel)
        line = work.active[0]
        rows, fixed, velocity = work.rows[line], windows.lines[line], windows.velocity[line]
        excess = rows[RESIDUAL, : fixed.size]
        smooth(rows, excess, pixel.weights[line, 0], fixed.box)
        share, centre, width = _BUMP_SHARE, velocity[highest(velocity, excess)], min(width, fixed.typical)
    copy(p, old[: 2 * new])
    if attempt < new:
        p[2 * parent], p[2 * parent + 1] = centre - _HALF_OFFSET * width, _HALF_WIDTH * width
        centre, width = centre + _HALF_OFFSET * width, _HALF_WIDTH * width
    elif attempt > new:
        p[1], width = _CORE_WIDTH * width, _WING_WIDTH * width
    p[2 * new], p[2 * new + 1] = centre, width
    for slot in range(n_active):
        source, target = first_area(windows, new, slot), first_area(windows, k, slot)
        copy(p[target:], old[source : source + new])
        copy(p[target + k :], old[source + new : source + new + windows.n_background])
        p[target + new] = share * old[source + parent]
        p[target + parent] -= p[target + new]


@subroutine
def _all_emit(work: Workspace, k: int) -> bool:
    """Say whether every Gaussian is in emission in the strongest line, and the data fix it."""
    for j in range(3 * k):
        if work.normal[0, j, j] == 0 or (j >= 2 * k and work.vectors[PARAMETERS, j] <= 0):
            return False
    return True


@merged
def _choose(windows: Windows, work: Workspace, n_active: int, most: int, pixel: Pixels) -> int:
    """Add Gaussians while the Bayesian information criterion falls. Return their number."""
    # The fits to beat are those of each line alone, so an offset between lines cannot force a split.
    to_beat, samples = 0.0, 0
    for line in work.active[:n_active]:
        to_beat += pixel.outcomes[line].chi2
        samples += count(pixel.weights[line, 0])
    penalty = (2 + n_active) * max(math.log(samples), _LEAST_PENALTY)
    for k in range(2, most + 1):
        freedom, best = samples - first_area(windows, k, n_active), np.inf
        if to_beat < penalty or freedom < 2:
            return k - 1
        for attempt in range(k + 1):
            _start(windows, work, n_active, k, attempt, pixel)
            chi2 = minimise(windows, work, n_active, k, pixel, to_beat - penalty / 2)
            if chi2 < best and _all_emit(work, k):
                best = chi2
                copy(work.vectors[layout.BEST], work.vectors[PARAMETERS])
        # Errors that are too small must not pass for structure.
        if not to_beat - best > penalty * max(1.0, best / freedom):
            return k - 1
        copy(work.vectors[layout.ACCEPTED], work.vectors[layout.BEST])
        copy(work.vectors[PARAMETERS], work.vectors[layout.BEST])
        evaluate(windows, work, n_active, k, pixel)
        to_beat = estimate_noise(windows, work, n_active, k, pixel)
    return most


@kernel(**NO_ALLOCATION)
def split(windows: Windows, work: Workspace, most: int, pixels: Pixels, parameters: np.ndarray) -> None:
    """Replace the results of `fit_singly` where several Gaussians, up to ``most``, fit better."""
    accepted, one = work.vectors[layout.ACCEPTED], np.int64(1)
    for index in range(len(pixels.data)):
        pixel, n_active = one_pixel(pixels, index), np.int64(0)
        areas, variances = pixel.measures[:, 0, 0, 0], pixel.measures[:, 0, 0, 1]
        for line in range(len(windows.lines)):
            if pixel.outcomes[line].n_components:
                # The line with the best measured intensity goes first, and leads the search.
                work.active[n_active] = line
                lead = work.active[0]
                if areas[line] ** 2 * variances[lead] > areas[lead] ** 2 * variances[line]:
                    work.active[0], work.active[n_active] = line, lead
                n_active += 1
        if not n_active:
            continue
        copy(accepted, parameters[index, work.active[0], :2])
        for slot in range(n_active):
            copy(accepted[first_area(windows, one, slot) :], parameters[index, work.active[slot], 2:])
        k = _choose(windows, work, n_active, most, pixel)
        if k > 1:
            copy(work.vectors[PARAMETERS], accepted)
            evaluate(windows, work, n_active, k, pixel)
            estimate_noise(windows, work, n_active, k, pixel)
            for line in work.active[:n_active]:
                for stokes in range(1, 4):
                    pixel.measures[line, 0, stokes, 0] = np.nan
            measure(windows, work, n_active, k, pixel)
