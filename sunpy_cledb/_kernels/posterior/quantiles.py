"""Quantiles of the mixture, from evenly spread draws that are the same on every run."""

import math

import numpy as np

from sunpy_cledb._kernels.compile import inlined, kernel, subroutine
from sunpy_cledb._kernels.lane_math import clip, exp, sin_cos
from sunpy_cledb._kernels.lanes import (
    WIDTH,
    counting_from,
    floor,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    total,
    where,
)
from sunpy_cledb._kernels.posterior import records as r
from sunpy_cledb._kernels.posterior.field import UNMEASURED, knows_strength, log_odds_toward, strength
from sunpy_cledb._kernels.posterior.fours import load_four
from sunpy_cledb._kernels.posterior.table import HEIGHT_SCALE, Table, corona_at
from sunpy_cledb._kernels.posterior.windows import depth_range

_DEPTH_SAMPLES = 64


@subroutine
def write_draws(table: Table, pixel: r.Pixel, count: int, work: r.Work, drawn: np.ndarray) -> None:
    """Fill (key, draw) ``drawn``, in the order of `QUANTILE_KEYS`."""
    pieces, draws = work.fitted, work.draws
    running, filled = 0.5, 0
    for piece in range(count):
        running += work.mass[piece] * r.DRAWS
        stop = r.DRAWS if piece == count - 1 else min(int(running), r.DRAWS)
        # A run that ends inside a vector is overwritten by the next.
        for at in range(filled, stop, WIDTH):
            for row in range(r.MEAN, r.CHI2):
                store(draws, (row, at), spread(pieces[row, piece]))
        filled = stop

    measured = pieces[r.B_LOS_WEIGHT, 0] > UNMEASURED
    for at in range(0, r.DRAWS, WIDTH):
        _draw(table, pixel, measured, at, work, drawn)


def quantiles_of(drawn: np.ndarray) -> np.ndarray:
    """Return (..., level) quantiles of (..., draw), which is sorted in place."""
    drawn.sort()  # `np.quantile` partitions instead, which takes far longer on rows this short.
    below, fraction = np.divmod(np.multiply(r.LEVELS, r.DRAWS) - 0.5, 1)
    low, high = (drawn[..., below.astype(int) + step] for step in (0, 1))
    return low + fraction * (high - low)


@inlined
def _draw(table: Table, pixel: r.Pixel, measured: bool, at: int, work: r.Work, drawn: np.ndarray) -> None:
    """Make eight draws of each quantity."""
    depth, density, inclination, _ = load_four(work.draws, r.MEAN, at)
    first, second, third, fourth = load_four(work.deviates, 0, at)
    depth_1, tilt_1, tilt_2, density_1 = load_four(work.draws, r.SPREAD, at)
    # A draw past the limit of the depth turns back, and takes what is correlated with it along.
    first = where(abs(depth + depth_1 * first) > pixel.depth_limit, -first, first)
    distance = minimum(abs(depth + depth_1 * first), pixel.depth_limit)
    inclination += tilt_1 * first + tilt_2 * second
    density += density_1 * first
    density += (
        load(work.draws, (r.DENSITY_BY_SECOND, at)) * second
        + load(work.draws, (r.DENSITY_BY_THIRD, at)) * third
    )
    density = clip(density, table.lowest_density, table.highest_density)
    sine, cosine = sin_cos(inclination)

    b_los, weight = load(work.draws, (r.B_LOS, at)), load(work.draws, (r.B_LOS_WEIGHT, at))
    sign, b = spread(1.0), spread(np.nan)
    if knows_strength(pixel):
        odds = log_odds_toward(pixel, density, sine, cosine, b_los, weight)
        sign = where(load(work.deviates, (4, at)) * (1 + exp(-odds)) < 1, 1.0, -1.0)
        b, error = strength(pixel, density, sine, cosine, sign * b_los, weight)
        b = abs(b + error * fourth)
        b_los = sign * b * abs(cosine)
    elif measured:
        b_los += fourth / sqrt(weight)
        sign, b = where(b_los > 0, 1.0, -1.0), abs(b_los) / maximum(abs(cosine), 1e-6)
    else:
        b_los = b

    folded = abs(inclination - math.pi * floor(inclination * (1 / math.pi) + 0.5)) * (180 / math.pi)
    store(drawn, (0, at), density)
    store(drawn, (1, at), distance)
    store(drawn, (2, at), where(sign > 0, folded, 180 - folded))
    store(drawn, (3, at), b)
    store(drawn, (4, at), b_los)


@kernel
def prior_shares(
    table: Table, pixels: np.ndarray, intervals: np.ndarray, workspace: np.ndarray
) -> np.ndarray:
    """Return the prior's probability that the distance from the sky plane is in each (near, far) interval."""
    shares = np.full(len(pixels), np.nan, np.float32)
    for index in range(len(pixels)):
        pixel, near, far = pixels[index], intervals[index, 0], intervals[index, 1]
        if np.isnan(near):
            continue
        low, high = depth_range(pixel)
        width = (high - low) / _DEPTH_SAMPLES
        inside = everything = spread(0.0)
        for at in range(0, _DEPTH_SAMPLES, WIDTH):
            offset = (low - pixel.depth) + width * (counting_from(at) + 0.5)
            x = abs(pixel.depth + offset)
            tangent = sqrt(x * x + (pixel.elongation**2 - 1))
            typical = corona_at(table, tangent / (tangent + HEIGHT_SCALE), workspace[0])[0]
            weight = exp(
                math.log(10) * pixel.stratified * typical - 0.5 * pixel.depth_weight * offset * offset
            )
            overlap = minimum(x + width / 2, far) - maximum(x - width / 2, near)
            inside += weight * clip(overlap * (1 / width), 0.0, 1.0)
            everything += weight
        shares[index] = total(inside) / total(everything)
    return shares
