"""Smooth functions through the nodes of a table."""

import functools

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from sunpy_cledb.database._tables import Ion, Tables

# A value that rounding has put just past the end of an axis still counts as inside.
ROUNDING = 1e-6
_SMALLEST_POPULATION = np.finfo(np.float32).tiny


def dilution_coordinate(radius: float | np.ndarray) -> np.ndarray:
    """Return −ln(1 − cos γ), for a disc of half-angle γ. Populations are smooth in this, even at the limb."""
    return np.log(radius**2 * (1 + np.sqrt(1 - radius**-2.0)))


def radius_from_dilution(coordinate: np.ndarray) -> np.ndarray:
    """Invert `dilution_coordinate`."""
    return (1 - np.expm1(-coordinate) ** 2) ** -0.5


def _spline(nodes: np.ndarray, values: np.ndarray, degree: int) -> BSpline:
    return make_interp_spline(nodes, values, min(degree, nodes.size - 1), check_finite=False)


def ion_fraction(ion: Ion, log_t: float) -> float:
    """Return the share of the element that is in this stage, which is 0 far from its peak."""
    if not ion.log_temperature[0] <= log_t <= ion.log_temperature[-1]:
        return 0.0
    return float(np.exp(_spline(ion.log_temperature, np.log(ion.fraction), 3)(log_t)))


class UpperLevel:
    """One line's population and alignment at one temperature, as functions of (log n, r, p2)."""

    def __init__(self, tables: Tables, name: str, log_t: float) -> None:
        table, axes = tables.lines[name], tables.axes
        weights = _spline(axes.log_temperature, np.eye(axes.log_temperature.size), 3)(log_t)
        logarithm = np.log(np.maximum(table.population, _SMALLEST_POPULATION), dtype=float)
        values = np.stack(
            [np.tensordot(weights, array, 1) for array in (logarithm, table.alignment)], axis=-1
        )
        self._ends = [(axis[0], axis[-1]) for axis in axes[1:]]
        splines = []
        for axis, nodes in enumerate((axes.log_density, dilution_coordinate(axes.radius), axes.p2)):
            # A quintic needs fewer stored nodes, and a cubic is three times cheaper to evaluate.
            # So the quintic fills in the midpoints, and the cubic goes through those.
            finer = np.sort(np.concatenate([nodes, (nodes[1:] + nodes[:-1]) / 2]))
            # On very uneven nodes a high degree swings between them.
            steps = np.diff(nodes)
            even = np.all(np.abs(np.diff(np.log(steps))) < np.log(2))
            spline = _spline(finer, _spline(nodes, np.eye(nodes.size), 5 if even else 3)(finer), 3)
            values = np.moveaxis(np.tensordot(spline.c, values, (1, axis)), 0, axis)
            splines.append(spline)
        knots, degrees = tuple(spline.t for spline in splines), tuple(spline.k for spline in splines)
        self._spline = NdBSpline(knots, np.ascontiguousarray(values), degrees)

    def _coordinate(self, axis: int, value: ArrayLike) -> np.ndarray:
        """Return the spline's own variable, NaN outside the table."""
        low, high = self._ends[axis]
        value = np.asarray(value, dtype=float)
        inside = (value >= low - ROUNDING) & (value <= high + ROUNDING)
        value = np.where(inside, np.clip(value, low, high), np.nan)
        return dilution_coordinate(value) if axis == 1 else value

    def __call__(self, *point: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate at points (log n, r, p2), which broadcast."""
        points = np.stack(np.broadcast_arrays(*map(self._coordinate, range(3), point)), axis=-1)
        values = self._spline(points)
        return np.exp(values[..., 0]), values[..., 1]

    def on_grid(self, *axes: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate at every combination of three 1-D arrays (log n, r, p2)."""
        bases = [
            BSpline(knots, np.eye(knots.size - degree - 1), degree)(self._coordinate(axis, np.ravel(values)))
            for axis, (knots, degree, values) in enumerate(
                zip(self._spline.t, self._spline.k, axes, strict=True)
            )
        ]
        logarithm, alignment = (
            np.einsum("ijk,ai,bj,ck->abc", self._spline.c[..., part], *bases, optimize=("optimal", 2**31))
            for part in range(2)
        )
        return np.exp(logarithm, order="C"), np.ascontiguousarray(alignment)


upper_level_of = functools.lru_cache(maxsize=16)(UpperLevel)
