"""Find the branches of the posterior, polish their peaks, and share the probability among them."""

from typing import Any

import numpy as np

from sunpy_cledb._compile import inlined, subroutine
from sunpy_cledb.search._lane_math import sin_cos
from sunpy_cledb.search._lanes import (
    WIDTH,
    Lanes,
    any_lane,
    counting_from,
    largest,
    load,
    maximum,
    minimum,
    spread,
    sqrt,
    store,
    total,
    where,
)
from sunpy_cledb.search._posterior import _records as r
from sunpy_cledb.search._posterior._mixture import pad
from sunpy_cledb.search._posterior._step import load_four, step, store_four
from sunpy_cledb.search._posterior._table import Table

# Rows of ``work.points``: a place in a space where distances mean something, and what a piece has there.
_X, _N, _TOWARD, _EAST, _NORTH, _REACH, _UNCLAIMED, MASS = range(8)
#: Row of ``work.best``, after the position.
_LEAST_COST = 4
#: The distance between fields is the chord between their directions. These count for one radian.
_RADIAN_IN_DEPTH, _RADIAN_IN_DEX = 1.5, 4.0
#: Neighbouring pieces of one ridge are never farther apart than this.
_LONGEST_REACH = 0.36
_ITERATIONS, _LANDINGS = 12, 2
_CONVERGED = 2e-3


@inlined
def _store_points(points: np.ndarray, at: int, four: tuple[Lanes, ...]) -> None:
    sine, cosine = sin_cos(four[r.INCLINATION])
    east, north = sin_cos(four[r.AZIMUTH])
    store(points, (_X, at), four[r.DEPTH] * (1 / _RADIAN_IN_DEPTH))
    store(points, (_N, at), four[r.DENSITY] * (1 / _RADIAN_IN_DEX))
    store(points, (_TOWARD, at), cosine)
    store(points, (_EAST, at), sine * east)
    store(points, (_NORTH, at), sine * north)


@inlined
def _squared_distances(points: np.ndarray, at: int, other: int, mirrored: bool) -> Lanes:
    """Measure from eight points to another, whatever the field's sign, and to the nearer of its twins."""
    x, n = load(points, (_X, at)), load(points, (_N, at)) - points[_N, other]
    along = load(points, (_TOWARD, at)) * points[_TOWARD, other]
    across = (
        load(points, (_EAST, at)) * points[_EAST, other] + load(points, (_NORTH, at)) * points[_NORTH, other]
    )
    near, far = x - points[_X, other], x + points[_X, other]
    squared = near * near - 2 * abs(along + across)
    if mirrored:
        squared = minimum(squared, far * far - 2 * abs(along - across))
    return squared + 2 + n * n


@inlined
def _reach(pieces: np.ndarray, at: int) -> Lanes:
    """Return how far from a piece another can lie and still be the same peak."""
    depth, tilt_x, tilt, density_x = load_four(pieces, r.SPREAD, at)
    density = load(pieces, (r.SPREAD + 5, at))
    variance = depth * depth * _RADIAN_IN_DEPTH**-2 + tilt_x * tilt_x + tilt * tilt
    variance += (density * density + density_x * density_x) * _RADIAN_IN_DEX**-2
    return minimum(6 * sqrt(variance) + 0.003, _LONGEST_REACH)


@subroutine
def find_peaks(table: Table, pixel: Any, signals: np.ndarray, count: int, work: Any) -> int:
    """
    Fill ``work.peaks``, ``work.best`` and ``work.peak_model``, and return the number of peaks.

    The pieces' masses must be in ``work.points``. Each peak's share goes in ``work.candidates[0]``.
    """
    n_peaks = _local_maxima(pixel, count, work)
    pad(work.peaks, n_peaks)
    points, first = work.points, work.points.shape[1] - r.MAX_PEAKS
    for at in range(0, n_peaks, WIDTH):
        _polish(table, pixel, signals, at, work)
        _store_points(points, first + at, load_four(work.best, r.POSITION, at))
        store(points, (_REACH, first + at), _reach(work.peaks, at))

    # Several starts may have climbed one peak. The best of them stands for it.
    cost, shares = work.best[_LEAST_COST], work.candidates[0]
    for peak in range(n_peaks):
        shares[peak] = 0.0 if cost[peak] < np.inf else -1.0
        for at in range(0, n_peaks, WIDTH):
            apart = _squared_distances(points, first + at, first + peak, pixel.mirrored)
            index, other = counting_from(at), load(work.best, (_LEAST_COST, at))
            better = (
                where(index < peak, other - 1e-30 - 1e-6 * abs(other), other + 1e-6 * abs(other)) < cost[peak]
            )
            same = apart < (0.5 * points[_REACH, first + peak]) ** 2
            if any_lane(same & better & (index < n_peaks) & (abs(index - peak) > 0.5)):
                shares[peak] = -1.0

    # Each piece belongs to the nearest peak.
    for at in range(0, count, WIDTH):
        nearest, owner = spread(np.inf), spread(-1.0)
        for peak in range(n_peaks):
            if shares[peak] >= 0:
                apart = _squared_distances(points, at, first + peak, pixel.mirrored)
                owner, nearest = where(apart < nearest, peak, owner), minimum(apart, nearest)
        store(points, (_UNCLAIMED, at), owner)
    for peak in range(n_peaks):
        mass = spread(0.0)
        for at in range(0, count, WIDTH):
            mass += where(abs(load(points, (_UNCLAIMED, at)) - peak) < 0.5, load(points, (MASS, at)), 0.0)
        shares[peak] = total(mass)
    return n_peaks


@inlined
def _local_maxima(pixel: Any, count: int, work: Any) -> int:
    """Start a peak at each piece that has no higher one within reach, the highest first."""
    pieces, points = work.fitted, work.points
    store(pieces, (r.LOG_HEIGHT, count), spread(-np.inf))
    for at in range(0, count, WIDTH):
        _store_points(points, at, load_four(pieces, r.MEAN, at))
        store(points, (_REACH, at), _reach(pieces, at))
        store(points, (_UNCLAIMED, at), load(pieces, (r.LOG_HEIGHT, at)))
    n_peaks, piece = 0, -1
    while n_peaks < r.MAX_PEAKS:
        top, top_index, rival = spread(-np.inf), spread(-1.0), spread(-np.inf)
        for at in range(0, count, WIDTH):
            unclaimed = load(points, (_UNCLAIMED, at))
            if piece >= 0:
                near = _squared_distances(points, at, piece, pixel.mirrored) < points[_REACH, piece] ** 2
                rival = maximum(where(near, load(pieces, (r.LOG_HEIGHT, at)), -np.inf), rival)
                unclaimed = where(near, -np.inf, unclaimed)
                store(points, (_UNCLAIMED, at), unclaimed)
            top_index, top = where(unclaimed > top, counting_from(at), top_index), maximum(unclaimed, top)
        if piece >= 0 and not largest(rival) > pieces[r.LOG_HEIGHT, piece]:
            for axis in range(4):
                work.peaks[r.POSITION + axis, n_peaks] = pieces[r.MEAN + axis, piece]
            n_peaks += 1
        piece = int(largest(where(top < largest(top), -1.0, top_index)))
        if piece < 0:
            break
        points[_UNCLAIMED, piece] = -np.inf
    return n_peaks


@inlined
def _polish(table: Table, pixel: Any, signals: np.ndarray, at: int, work: Any) -> None:
    """Climb from eight starts, with windows that follow along, and evaluate the model at the best places."""
    peaks, best = work.peaks, work.best
    zero = spread(0.0)
    store_four(peaks, r.LAST_STEP, at, (zero, zero, zero, zero))
    store(peaks, (r.STEP_SHARE, at), spread(1.0))
    store(best, (_LEAST_COST, at), spread(np.inf))
    store_four(best, r.POSITION, at, load_four(peaks, r.POSITION, at))
    done = False
    for iteration in range(_ITERATIONS + _LANDINGS + 2):
        final = done or iteration > _ITERATIONS + _LANDINGS
        position = load_four(best if final else peaks, r.POSITION, at)
        # Long steps along a curved ridge leave its crest. Narrow windows bring a slow climb back to it.
        weight = 6.0 if iteration < _ITERATIONS - 1 or final else 1e3
        store_four(peaks, r.POSITION, at, position)
        store_four(peaks, r.CENTRE, at, position)
        store_four(
            peaks, r.WINDOW_WEIGHT, at, (zero + weight / 2, zero + weight / 4, zero + weight, zero + weight)
        )
        if iteration == _ITERATIONS - 1:
            store(peaks, (r.STEP_SHARE, at), spread(1.0))
            store_four(peaks, r.LAST_STEP, at, (zero, zero, zero, zero))
        step(table, pixel, signals, peaks, at, 0.0, work)
        if final:
            break
        cost, least = load(peaks, (r.COST, at)), load(best, (_LEAST_COST, at))
        for axis in range(4):
            kept = where(cost < least, position[axis], load(best, (r.POSITION + axis, at)))
            store(best, (r.POSITION + axis, at), kept)
        store(best, (_LEAST_COST, at), minimum(cost, least))
        gain = cost + 2 * load(peaks, (r.LOG_HEIGHT, at))
        done = not any_lane(gain > _CONVERGED + 1e-5 * cost)
    brightness = load(work.stencil, (18, 0))
    for line in range(len(signals)):
        for stokes in range(4):
            store(work.peak_model, (line, stokes, at), brightness * load(work.model, (line, stokes, 0)))
