"""Collision rates, from the scaled form of Burgess & Tully (1992) in which CHIANTI holds them."""

import collections
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

_KELVIN_PER_RYDBERG = 157887.51
_SMALLEST_GAP = 1e-10
_LARGEST_EXPONENT = 300


class ScaledRate(NamedTuple):
    """One transition's curve against scaled temperature."""

    lower: int
    upper: int
    #: The type of scaling, 1 to 6.
    kind: int
    #: The energy that the temperature was scaled by, in rydberg.
    energy: float
    scale: float
    knots: np.ndarray
    values: np.ndarray


def descale(rates: list[ScaledRate], kelvin: np.ndarray) -> np.ndarray:
    """Return the value of each curve at each temperature, as (rate, temperature)."""
    kind, gap, scale = np.array([rate[2:5] for rate in rates]).reshape(-1, 3).T[..., None]
    energy = kelvin / (_KELVIN_PER_RYDBERG * np.maximum(np.abs(gap), _SMALLEST_GAP))
    logarithm = np.log(energy + scale)
    y = _splines(
        rates, np.where(np.isin(kind, (1, 4)), 1 - np.log(scale) / logarithm, energy / (energy + scale))
    )
    forms = [
        y * np.log(energy + np.e),
        y,
        y / (energy + 1),
        y * logarithm,
        y / energy,
        10 ** (y * (kind == 6)),
    ]
    return np.maximum(np.choose(kind.astype(int) - 1, forms), 0)


def boltzmann(rates: list[ScaledRate], kelvin: np.ndarray) -> np.ndarray:
    """Return exp(−ΔE/kT) as (rate, temperature), for the energy at which each rate was computed."""
    gap = np.array([abs(rate.energy) for rate in rates])[:, None]
    return np.exp(-np.minimum(gap * _KELVIN_PER_RYDBERG / kelvin, _LARGEST_EXPONENT))


def _splines(rates: list[ScaledRate], x: np.ndarray) -> np.ndarray:
    # Curves with the same knots share one factorisation.
    groups = collections.defaultdict(list)
    for index, rate in enumerate(rates):
        groups[rate.knots.tobytes()].append(index)
    y = np.empty_like(x)
    for members in groups.values():
        # Rounding in the files can make two knots equal.
        knots, first = np.unique(rates[members[0]].knots, return_index=True)
        spline = CubicSpline(knots, np.array([rates[i].values[first] for i in members]).T, bc_type="natural")
        piece = np.clip(np.searchsorted(knots, x[members]) - 1, 0, knots.size - 2)
        cubic = spline.c[:, piece, np.arange(len(members))[:, None]]
        y[members] = np.polynomial.polynomial.polyval(x[members] - knots[piece], cubic[::-1], tensor=False)
    return y
