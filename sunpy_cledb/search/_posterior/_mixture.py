"""Iterate the pieces until each has its Gaussian."""

from typing import Any

import numpy as np

from sunpy_cledb._compile import inlined, subroutine
from sunpy_cledb.search._lane_math import exp, log
from sunpy_cledb.search._lanes import (
    WIDTH,
    counting_from,
    largest,
    load,
    maximum,
    minimum,
    spread,
    store,
    where,
)
from sunpy_cledb.search._posterior import _records as r
from sunpy_cledb.search._posterior._step import step
from sunpy_cledb.search._posterior._table import Table
from sunpy_cledb.search._posterior._windows import choose_windows, thin

_ITERATIONS = 10
_FIRST_SLACK, _SLACK_DECAY = 0.02, 0.05
#: Pieces lighter than the heaviest by this many e-foldings are dropped.
_NEGLIGIBLE = 11.0
_WINDOWS, _PIECES = 224, 144


@inlined
def highest(values: np.ndarray, row: int, count: int) -> float:
    """Return the largest of the first ``count`` values in a row, passing over NaN."""
    top = spread(-np.inf)
    for at in range(0, count, WIDTH):
        top = maximum(where(counting_from(at) < count, load(values, (row, at)), -np.inf), top)
    return largest(top)


@inlined
def pad(pieces: np.ndarray, count: int) -> None:
    """Fill the last vector with copies, so that nothing of an earlier pixel can sway a shared branch."""
    for column in range(count, -(-count // WIDTH) * WIDTH):
        for row in range(r.MEAN):
            pieces[row, column] = pieces[row, 0]


@subroutine
def fit_mixture(table: Table, pixel: Any, signals: np.ndarray, work: Any) -> int:
    """Fill ``work.fitted`` with the Gaussians that make up the posterior, and return how many."""
    active, fitted = work.active, work.fitted
    # What the rough model does not know makes most windows empty, so it takes more of them.
    informed = len(signals) > 2 or pixel.b_weight > 0 or pixel.wave_weight > 0
    boost = (2 if informed else 1) * (2 if pixel.precision < 1e-5 else 1)
    count = choose_windows(table, pixel, signals, _WINDOWS * boost, work)
    tolerance = min(0.2, (30 if len(signals) > 2 else 2000) * pixel.precision)
    n_fitted, slack, top = 0, _FIRST_SLACK, -np.inf
    for iteration in range(_ITERATIONS):
        if slack < 50 * pixel.precision:
            slack = 0.0
        pad(active, count)
        for at in range(0, count, WIDTH):
            step(table, pixel, signals, active, at, slack, work)
        last = iteration == _ITERATIONS - 1
        if last:
            _settle(active, count, tolerance)

        reference = max(highest(active, r.LOG_MASS, count), top)
        if iteration == 0:
            count = _thin_out(active, count, reference, _PIECES * boost, work)
        else:
            for piece in range(count):
                work.chosen[piece] = piece
        kept = 0
        for place in range(count):
            piece = work.chosen[place]
            if not active[r.LOG_MASS, piece] > reference - _NEGLIGIBLE:
                continue
            if last or (slack == 0 and active[r.STEP_SQUARED, piece] < tolerance):
                for row in range(r.MEAN, r.CHI2):
                    fitted[row, n_fitted] = active[row, piece]
                top = max(top, active[r.LOG_MASS, piece])
                n_fitted += 1
            else:
                for row in range(r.MEAN):
                    active[row, kept] = active[row, piece]
                kept += 1
        count, slack = kept, slack * _SLACK_DECAY
        if count == 0:
            break
    return n_fitted


@inlined
def _thin_out(pieces: np.ndarray, count: int, top: float, budget: int, work: Any) -> int:
    """Drop light pieces by chance, and let the survivors stand for them."""
    for at in range(0, count, WIDTH):
        store(work.importance, (at,), exp(0.6 * (load(pieces, (r.LOG_MASS, at)) - top)))
    kept, cut = thin(work.importance, count, budget, work.chosen)
    for at in range(0, count, WIDTH):
        chance = log(minimum(maximum(load(work.importance, (at,)) / cut, 1e-20), 1.0))
        store(pieces, (r.LOG_FACTOR, at), load(pieces, (r.LOG_FACTOR, at)) - chance)
        store(pieces, (r.LOG_MASS, at), load(pieces, (r.LOG_MASS, at)) - chance)
    return kept


@inlined
def _settle(pieces: np.ndarray, count: int, tolerance: float) -> None:
    """Weigh the pieces that are still far from converged by the cost they have, not the one they expect."""
    for piece in range(count):
        if pieces[r.STEP_SQUARED, piece] > 10 * tolerance:
            expected = -2 * pieces[r.LOG_HEIGHT, piece]
            pieces[r.LOG_HEIGHT, piece] = -0.5 * pieces[r.COST, piece]
            pieces[r.LOG_MASS, piece] -= 0.5 * max(pieces[r.COST, piece] - expected, 0.0)
            for axis in range(4):
                pieces[r.MEAN + axis, piece] = (
                    pieces[r.POSITION + axis, piece] - pieces[r.LAST_STEP + axis, piece]
                )
