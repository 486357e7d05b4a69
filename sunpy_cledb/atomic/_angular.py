"""Angular momentum: how a transition is shared among sublevels, and a line's polarization coefficients."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np


class Coefficients(NamedTuple):
    """How alignment enters a line's Stokes parameters (Casini & Judge 1999)."""

    #: Its weight in I, Q and U.
    d: float
    #: Its weight in V.
    e: float
    #: The effective Landé factor.
    g: float
    #: What is left of it in the field from one line, once I and the linear polarization are known.
    f: float


def projections(j: float) -> np.ndarray:
    """Return M = −J, ..., J."""
    return np.arange(round(2 * j) + 1) - j


def _three_j_squared(j1: float, j2: float, j3: float, m1: float, m2: float) -> float:
    """Racah's formula, in exact arithmetic."""

    def factorials(*values: float) -> int:
        return math.prod(math.factorial(round(value)) for value in values)

    m3 = -m1 - m2
    if abs(m3) > j3 or not abs(j1 - j2) <= j3 <= j1 + j2:
        return 0.0
    total = Fraction(0)
    for k in range(round(j1 + j2 - j3) + 1):
        terms = (k, j1 + j2 - j3 - k, j1 - m1 - k, j2 + m2 - k, j3 - j2 + m1 + k, j3 - j1 - m2 + k)
        if min(terms) >= 0:
            total += Fraction((-1) ** k, factorials(*terms))
    triangle = Fraction(factorials(j1 + j2 - j3, j1 - j2 + j3, j2 + j3 - j1), factorials(j1 + j2 + j3 + 1))
    return float(triangle * factorials(j1 + m1, j1 - m1, j2 + m2, j2 - m2, j3 + m3, j3 - m3) * total**2)


@functools.cache
def branching(j_upper: float, j_lower: float, rank: int) -> np.ndarray:
    """
    Return the share (M_upper, M_lower) of a downward rate, whose rows each sum to 1.

    ``rank`` is the multipole order of the process, or 0 if it prefers no sublevel.
    """
    upper, lower = projections(j_upper), projections(j_lower)
    if rank == 0:
        shares = np.full((upper.size, lower.size), 1 / lower.size)
    else:
        shares = upper.size * np.array(
            [[_three_j_squared(j_upper, j_lower, rank, -mu, ml) for ml in lower] for mu in upper]
        )
    shares.flags.writeable = False
    return shares


def alignment_weights(j: float) -> np.ndarray:
    """Return the weights whose mean over a level's atoms is its fractional alignment."""
    m = projections(j)
    if j < 1:
        return np.zeros_like(m)
    return (3 * m**2 - j * (j + 1)) * math.sqrt(5 / (j * (j + 1) * (2 * j - 1) * (2 * j + 3)))


def is_dipole(j_upper: np.ndarray | float, j_lower: np.ndarray | float) -> np.ndarray:
    """Say whether one unit of angular momentum can join the levels."""
    return np.isin(np.abs(j_upper - j_lower), (0, 1)) & (j_upper + j_lower > 0)


def lande_factor(spin: float, orbital: float, j: float) -> float:
    """Return a level's Landé factor in LS coupling."""
    return 1.5 + (spin * (spin + 1) - orbital * (orbital + 1)) / (2 * j * (j + 1)) if j else 0.0


@functools.cache
def line_coefficients(j_lower: float, j_upper: float, g_lower: float, g_upper: float) -> Coefficients:
    """Average over the Zeeman components of a magnetic dipole line."""
    upper, lower = projections(j_upper)[:, None], projections(j_lower)
    q = upper - lower
    strength = branching(j_upper, j_lower, 1) / upper.size
    aligned = strength * alignment_weights(j_upper)[:, None]
    splitting = 1.5 * q * (g_upper * upper - g_lower * lower)
    d = float((aligned * (3 * q**2 - 2)).sum()) / math.sqrt(2)
    e = float((aligned * splitting).sum())
    g = float((strength * splitting).sum())
    f = math.sqrt(8) * (e - g * d / math.sqrt(2)) / (3 * d) if d else 0.0
    # Rounding keeps the exact values exact: F = 0 is what makes the one-line field exact.
    return Coefficients(*(round(value, 14) + 0.0 for value in (d, e, g, f)))
