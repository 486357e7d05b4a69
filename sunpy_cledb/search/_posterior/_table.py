"""The database at one temperature, laid out for the kernels, and its interpolation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sunpy_cledb._compile import inlined
from sunpy_cledb.search._lane_math import clip
from sunpy_cledb.search._lanes import WIDTH, Lanes, floor, load, load_transposed, minimum, spread, store
from sunpy_cledb.search._posterior._records import DENSITY_SPACING

#: The table's radial coordinate, its "height", is q / (q + this), where q = √(r² − 1).
HEIGHT_SCALE = 1.5
_HEIGHTS = 96
_ROUGH_HEIGHTS = 256
_DENSITY_STEP = 0.05
_TERMS = 4
_PARTS = 2


class Table(NamedTuple):
    """
    The emissivity ε and its polarized part H = 3 D σ ε / √8, relative to the first line's ε.

    Then I = ε + H (2/3 − sin²Θ) and Q + iU = H sin²Θ exp(2iψ).
    """

    #: (part, height, density, line, 8): cubic B-spline coefficients of four Chebyshev terms in
    #: cos 2ϑ of ε, then four of H. The second part has the next four, for very precise data.
    spline: np.ndarray
    #: (rough height, line, 3, window): ε, dε/d(log n) and dH/dP2 / ε where P2 is 0.
    rough: np.ndarray
    #: (rough height, line, density): dH/dP2 / ε where P2 is 0.
    polarizability: np.ndarray
    #: (rough height,): the log density of the typical corona.
    corona: np.ndarray
    lowest_density: float
    highest_density: float
    lowest_height: float
    highest_height: float
    #: The number of density windows. They divide the range evenly.
    windows: int


def build_table(
    sample: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    corona: Callable[[np.ndarray], np.ndarray],
    log_densities: tuple[float, float],
    radii: tuple[float, float],
) -> Table:
    """Tabulate ``sample(log_n, r, p2)``, which gives ε and H as (line, 2, log_n, r, p2), and ``corona(r)``."""
    span = log_densities[1] - log_densities[0]
    log_n = np.linspace(*log_densities, max(math.ceil(span / _DENSITY_STEP), 4) + 1)
    tangent = np.sqrt(np.square(radii) - 1)
    heights = tangent / (tangent + HEIGHT_SCALE)

    def radius(count: int) -> np.ndarray:
        height = np.linspace(heights[0], heights[1], count)
        return np.hypot(1, HEIGHT_SCALE * height / (1 - height))

    nodes = np.polynomial.chebyshev.chebpts1(_TERMS * _PARTS)
    values = sample(log_n, radius(_HEIGHTS), 0.25 + 0.75 * nodes)
    terms = values @ np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, nodes.size - 1)).T
    terms /= terms[0, 0, :, :, :1]
    spline = np.einsum(
        "lqnrt,an,br->balqt", terms, _spline_solver(log_n.size), _spline_solver(_HEIGHTS), optimize=True
    )
    spline = np.moveaxis(spline.reshape(*spline.shape[:-1], _PARTS, _TERMS), -2, 0)

    small = 1e-2
    values = sample(log_n, radius(_ROUGH_HEIGHTS), np.array([small]))[..., 0]
    ratio, polarizability = values[:, 0] / values[0, 0], values[:, 1] / values[:, 0] / small
    windows = math.ceil(span / DENSITY_SPACING - 1e-6)
    centres = (np.arange(-(-windows // WIDTH) * WIDTH) + 0.5) / windows * (log_n.size - 1)
    at_centres = np.maximum(
        1 - np.abs(np.minimum(centres, log_n.size - 1)[:, None] - np.arange(log_n.size)), 0
    )
    rough = at_centres @ np.stack([ratio, np.gradient(ratio, log_n, axis=1), polarizability], axis=1)

    return Table(
        _packed(spline.reshape(*spline.shape[:-2], WIDTH)),
        _packed(np.moveaxis(rough, -1, 0)),
        _packed(np.moveaxis(polarizability, -1, 0)),
        _packed(corona(radius(_ROUGH_HEIGHTS))),
        *map(float, (*log_densities, *heights)),  # type: ignore[arg-type]
        windows=windows,
    )  # type: ignore[misc]


def _packed(values: np.ndarray) -> np.ndarray:
    # Arithmetic on subnormal numbers is very slow.
    return np.ascontiguousarray(np.where(np.abs(values) < 1e-18, 0, values), np.float32)


def _spline_solver(count: int) -> np.ndarray:
    """Return the matrix from values at even nodes to the coefficients of a not-a-knot cubic B-spline."""
    conditions = np.zeros((count + 2, count + 2))
    for node in range(count):
        conditions[node, node : node + 3] = 1 / 6, 2 / 3, 1 / 6
    conditions[-2, :5] = conditions[-1, -5:] = 1, -4, 6, -4, 1
    return np.linalg.inv(conditions)[:, :count]


@inlined
def rough_index(table: Table, radius: float) -> int:
    """Return the nearest of the rough heights."""
    tangent = math.sqrt(radius * radius - 1)
    share = (tangent / (tangent + HEIGHT_SCALE) - table.lowest_height) / (
        table.highest_height - table.lowest_height
    )
    return int(min(max(share, 0.0), 1.0) * (_ROUGH_HEIGHTS - 1) + 0.5)


@inlined
def _locate(value: Lanes, low: float, high: float, cells: int) -> tuple[Lanes, Lanes, float]:
    scale = cells / (high - low)
    place = clip((value - low) * scale, 0.0, cells)
    cell = minimum(floor(place), cells - 1)
    return cell, place - cell, scale


@inlined
def corona_at(table: Table, height: Lanes, stencil: np.ndarray) -> tuple[Lanes, Lanes]:
    """Return the typical log density and its derivative by the height."""
    cell, f, scale = _locate(height, table.lowest_height, table.highest_height, _ROUGH_HEIGHTS - 1)
    store(stencil, (0, 0), cell)
    for lane in range(WIDTH):
        index = np.uint32(stencil[0, lane])
        stencil[1, lane], stencil[2, lane] = table.corona[index], table.corona[index + np.uint32(1)]
    below, above = load(stencil, (1, 0)), load(stencil, (2, 0))
    return below + f * (above - below), (above - below) * scale


@inlined
def _store_basis(stencil: np.ndarray, row: int, cell: Lanes, f: Lanes, scale: float) -> None:
    """Store four B-spline weights, their four derivatives, and the cell."""
    g = 1 - f
    store(stencil, (row, 0), g * g * g * (1 / 6))
    store(stencil, (row + 1, 0), 2 / 3 - f * f * (1 - 0.5 * f))
    store(stencil, (row + 2, 0), 2 / 3 - g * g * (1 - 0.5 * g))
    store(stencil, (row + 3, 0), f * f * f * (1 / 6))
    store(stencil, (row + 4, 0), g * g * (-0.5 * scale))
    store(stencil, (row + 5, 0), f * (1.5 * f - 2) * scale)
    store(stencil, (row + 6, 0), g * (2 - 1.5 * g) * scale)
    store(stencil, (row + 7, 0), f * f * (0.5 * scale))
    store(stencil, (row + 8, 0), cell)


@inlined
def prepare_stencil(table: Table, density: Lanes, height: Lanes, stencil: np.ndarray) -> None:
    """Work out the interpolation weights that all lines share."""
    _, heights, densities, _, _ = table.spline.shape
    cell, f, scale = _locate(density, table.lowest_density, table.highest_density, densities - 3)
    _store_basis(stencil, 0, cell, f, scale)
    cell, f, scale = _locate(height, table.lowest_height, table.highest_height, heights - 3)
    _store_basis(stencil, 9, cell, f, scale)


@inlined
def _series(terms: tuple[Lanes, ...], basis: tuple[Lanes, ...]) -> tuple[Lanes, Lanes]:
    return (
        terms[0] * basis[0] + terms[1] * basis[1] + terms[2] * basis[2] + terms[3] * basis[3],
        terms[4] * basis[0] + terms[5] * basis[1] + terms[6] * basis[2] + terms[7] * basis[3],
    )


@inlined
def emission(
    spline: np.ndarray, line: int, parts: int, t: Lanes, stencil: np.ndarray, block: np.ndarray
) -> tuple[tuple[Lanes, ...], tuple[Lanes, ...]]:
    """Return ε and H at t = cos 2ϑ, each with its derivatives by log density, height and t."""
    zero = spread(0.0)
    e = e_n = e_h = e_t = h = h_n = h_h = h_t = zero
    first, second, first_slope, second_slope = spread(1.0), t, zero, spread(1.0)
    for part in range(parts):
        # Here the lanes hold one point's eight terms. The transposition turns them back into points.
        for lane in range(WIDTH):
            column, row = np.uint32(stencil[8, lane]), np.uint32(stencil[17, lane])
            value = by_density = by_height = zero
            for j in range(4):
                along = slope = zero
                for i in range(4):
                    node = load(spline, (part, row + j, column + i, line, 0))
                    along += node * stencil[i, lane]
                    slope += node * stencil[4 + i, lane]
                value += along * stencil[9 + j, lane]
                by_density += slope * stencil[9 + j, lane]
                by_height += along * stencil[13 + j, lane]
            store(block, (0, lane, 0), value)
            store(block, (1, lane, 0), by_density)
            store(block, (2, lane, 0), by_height)

        third, third_slope = 2 * t * second - first, 2 * (second + t * second_slope) - first_slope
        fourth, fourth_slope = 2 * t * third - second, 2 * (third + t * third_slope) - second_slope
        basis, terms = (first, second, third, fourth), load_transposed(block, (0, 0, 0))
        de, dh = _series(terms, basis)
        e, h = e + de, h + dh
        de, dh = _series(terms, (first_slope, second_slope, third_slope, fourth_slope))
        e_t, h_t = e_t + de, h_t + dh
        de, dh = _series(load_transposed(block, (1, 0, 0)), basis)
        e_n, h_n = e_n + de, h_n + dh
        de, dh = _series(load_transposed(block, (2, 0, 0)), basis)
        e_h, h_h = e_h + de, h_h + dh
        first, first_slope = 2 * t * fourth - third, 2 * (fourth + t * fourth_slope) - third_slope
        second, second_slope = 2 * t * first - fourth, 2 * (first + t * first_slope) - fourth_slope
    return (e, e_n, e_h, e_t), (h, h_n, h_h, h_t)
