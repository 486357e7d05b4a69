"""
The grid in factored form: directions of the field, and cells of one density and one distance.

An entry of the paper's table is a cell and a direction. Four entries have the same I, Q and U:
±B, at a depth and at its mirror twin. Only one of them is kept, at a depth that is not negative.
"""

from typing import NamedTuple

import numpy as np

from sunpy_cledb._kernels.lanes import WIDTH

#: Directions are sorted by azimuth, and searched in sectors of this many.
SECTOR = 64
#: Coefficients of the polynomials in P2(cos ϑ_B), which runs from −1/2 to 1.
TERMS = 7
P2_NODES = 0.25 + 0.75 * np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)

# An entry belongs to the grid if its depth and its direction share one of these bits.
IN_FRONT, BEHIND, IN_SKY_PLANE = 1, 2, 4
# Rows of Directions.components.
TOWARD, OUTWARD, SIN_SQUARED, COS_2PSI, SIN_2PSI = range(5)
# Rows of Directions.sectors: 2ψ at the middle, and the most that a member differs from it.
MIDDLE_COS, MIDDLE_SIN, HALF_WIDTH = range(3)
# Rows of Cells.polynomials.
EMISSIVITY, ALIGNMENT = range(2)
# Below, P₀ and P₁ are the signed linear polarizations of the first two lines and R is the second
# line's intensity, all over the first line's intensity.
# Rows of Cells.outline. P₁ lies within SCATTER of SLOPE × P₀. For each sign of P2, (P₀, R) fills a
# near triangle, which is held by three strips: one of P₀ and two of R − tilt × P₀. Each strip has
# three rows, (tilt, low, high), from STRIPS on.
SLOPE, SCATTER, STRIPS = range(3)
STRIP_ROWS, SIGN_ROWS = 3, 9
OUTLINE_ROWS = STRIPS + 2 * SIGN_ROWS
# Columns of Cells.sketch, a model that is quadratic in cos²ϑ_B: the local vertical, the first line's
# Dσ / √8, the second line's I + P, the slope, and the most that P₀, P₁ and R are then out by.
VERTICAL, POLARIZED, BRIGHTNESS, SKETCH_SLOPE, ERRORS = 0, 2, 5, 8, 9
_SKETCH_COLUMNS = ERRORS + 3

_SAME = 6  # Depths and directions that agree to this many decimals are one.
_FIT = np.linalg.inv(np.vander(P2_NODES))
# Bounds are drawn round samples of (sign of P2, P2).
_SAMPLES = np.linspace(0, [-0.5, 1], 7).T
_COS_SQUARED = np.vander((2 * _SAMPLES.ravel() + 1) / 3, 3)
_QUADRATIC_FIT = np.linalg.pinv(_COS_SQUARED)
#: Steeper strips would magnify float32's rounding.
_STEEPEST = 10.0


class Directions(NamedTuple):
    """Unit vectors along (toward the observer, outward on the sky, 90° counter-clockwise from that)."""

    #: (sector, row, member). The last sector is filled up with directions that have no ``sides``.
    components: np.ndarray
    #: ``components`` in float32.
    coarse: np.ndarray
    #: (row, sector), in `_lanes`.
    sectors: np.ndarray
    #: (direction,) uint8: on which sides of the sky plane this direction is in the grid.
    sides: np.ndarray
    #: (direction,): whether the twin is ±B itself, as it is along the line of sight and across it.
    own_twin: np.ndarray
    #: (direction,): the azimuth ψ in radians, counter-clockwise from the third axis.
    azimuth: np.ndarray


class Cells(NamedTuple):
    """The cells of one elongation, in order of the second line's relative intensity."""

    #: (cell, line, row, term), highest power first. Emissivity is relative to the first line's.
    polynomials: np.ndarray
    #: (line,): D / √8.
    polarizability: np.ndarray
    #: (cell, 2): the components of the local vertical, toward the observer and outward.
    vertical: np.ndarray
    #: (line, 2, cell), in `_lanes`: the least and the greatest relative intensity.
    ratios: np.ndarray
    #: (row, cell), in `_lanes`.
    outline: np.ndarray
    #: (cell, column) float32.
    sketch: np.ndarray
    #: (cell,) uint8. In a stack it is 0 past a table's last cell.
    sides: np.ndarray
    #: (cell, 4): the density, the distance from the sky plane, 1 where the density is the first or
    #: last at that distance, and the cell's sides.
    plasma: np.ndarray


def fold_depths(depths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct distances from the sky plane, and the sides on which ``depths`` has each."""
    rounded = depths.round(_SAME)
    _, first, group = np.unique(np.abs(rounded), return_index=True, return_inverse=True)
    sides = np.zeros(first.size, np.uint8)
    bits = np.select([rounded > 0, rounded < 0], [IN_FRONT, BEHIND], IN_SKY_PLANE)
    np.bitwise_or.at(sides, group, bits.astype(np.uint8))
    return np.where(sides == IN_SKY_PLANE, 0.0, np.abs(depths[first])), sides


def fold_directions(phi: np.ndarray, theta: np.ndarray) -> Directions:
    """Return the distinct directions of a grid of angles in radians, together with their mirror twins."""
    phi, theta = (angle.ravel() for angle in np.meshgrid(phi, theta))
    given = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    vectors = np.hstack([given, given * [[1], [-1], [-1]]])
    vectors[np.abs(vectors) < 0.5 * 10.0**-_SAME] = 0.0
    vectors *= _leading_sign(vectors)
    keys = np.rint(vectors * 10**_SAME).astype(np.int64)
    _, first, group = np.unique(
        (keys[0] << 42) + (keys[1] << 21) + keys[2], return_index=True, return_inverse=True
    )
    sides = np.zeros(first.size, np.uint8)
    np.bitwise_or.at(sides, group, np.repeat(np.array([IN_FRONT, BEHIND], np.uint8), phi.size))
    # In the sky plane a direction and its twin fall in one cell, where only one of them may count.
    sides[np.minimum(group[: phi.size], group[phi.size :])] |= IN_SKY_PLANE
    return _in_sectors(vectors[:, first], sides)


def _leading_sign(vectors: np.ndarray) -> np.ndarray:
    return np.sign(np.take_along_axis(vectors, (vectors != 0).argmax(axis=0)[None], axis=0))


def _in_sectors(vectors: np.ndarray, sides: np.ndarray) -> Directions:
    order = np.argsort(np.arctan2(-vectors[1], vectors[2]) % np.pi, kind="stable")
    spare = (0, -order.size % SECTOR)
    toward, outward, tangential = vectors[:, np.pad(order, spare, mode="edge")]
    azimuth = np.arctan2(-outward, tangential)
    doubled = 2 * (azimuth % np.pi)
    rows = np.stack([toward, outward, outward**2 + tangential**2, np.cos(doubled), np.sin(doubled)])
    components = np.ascontiguousarray(rows.reshape(len(rows), -1, SECTOR).swapaxes(0, 1))
    low, high = doubled[::SECTOR], doubled[SECTOR - 1 :: SECTOR]
    sectors = np.array([np.cos((low + high) / 2), np.sin((low + high) / 2), (high - low) / 2])
    own_twin = (toward == 0) | ((outward == 0) & (tangential == 0))
    return Directions(
        components,
        components.astype(np.float32),
        _lanes(sectors),
        np.pad(sides[order], spare),
        own_twin,
        azimuth,
    )


def build_cells(
    emission: np.ndarray, polarizability: np.ndarray, vertical: np.ndarray, plasma: np.ndarray
) -> Cells:
    """Put cells in order, from ``emission`` (cell, line, row, `P2_NODES`)."""
    emission = emission.copy()
    emission[:, :, EMISSIVITY] /= emission[:, :1, EMISSIVITY]
    polynomials = (emission.reshape(-1, TERMS) @ _FIT.T).reshape(emission.shape)
    sampled = np.vander(_SAMPLES.ravel(), TERMS) @ np.ascontiguousarray(polynomials.transpose(2, 1, 3, 0))
    emissivity, alignment = sampled.reshape(2, polarizability.size, *_SAMPLES.shape, -1)
    ratios, outline, sketch = _bounds(emissivity, alignment * polarizability[:, None, None, None])
    order = np.argsort(ratios[1].sum(axis=0))
    return Cells(
        polynomials[order],
        polarizability,
        vertical[order],
        _lanes(ratios[..., order]),
        _lanes(outline[..., order]),
        np.ascontiguousarray(np.vstack([vertical.T, sketch]).T[order], np.float32),
        plasma[order, -1].astype(np.uint8),
        plasma[order],
    )


def empty_stack(n_tables: int, n_cells: int, n_lines: int) -> Cells:
    """Return room for tables of up to ``n_cells``, along a new first axis of each array."""
    width = _in_whole_vectors(n_cells)
    return Cells(
        np.zeros((n_tables, n_cells, n_lines, 2, TERMS)),
        np.zeros((n_tables, n_lines)),
        np.zeros((n_tables, n_cells, 2)),
        np.zeros((n_tables, n_lines, 2, width), np.float32),
        np.zeros((n_tables, OUTLINE_ROWS, width), np.float32),
        np.zeros((n_tables, n_cells, _SKETCH_COLUMNS), np.float32),
        np.zeros((n_tables, n_cells), np.uint8),
        np.zeros((n_tables, n_cells, 4)),
    )


def _bounds(emissivity: np.ndarray, polarized: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the ratios, the outline and the sketch, from samples (line, sign of P2, P2, cell)."""
    # The intensities and polarizations, and their sums, are ratios of linear functions of sin²Θ.
    # So they are extreme where it is 0 or 1, which is the next axis.
    across = np.array([0.0, 3.0])[:, None, None, None]
    emissivity, polarized = emissivity[:, None], polarized[:, None]
    intensity = emissivity * (1 + polarized * (2 - across))
    ratio = intensity / intensity[0]
    first, second = emissivity[:2] * polarized[:2] * across / intensity[0]
    low, high = _extremes(ratio)
    ratios = np.stack([low.min(axis=1), high.max(axis=1)], axis=1)

    slope = _tilt((first * second).sum(axis=(0, 1, 2)), (first * first).sum(axis=(0, 1, 2)))
    corner = ratio[1, 1, :, -1]
    tilts = [_tilt(corner - other, first[1, :, -1]) for other in (ratio[1, 0, :, -1], ratio[1, 1, :, 0])]
    strips = [(0 * corner, *_extremes(first))]
    strips += [(tilt, *_extremes(ratio[1] - tilt[:, None] * first)) for tilt in tilts]
    rows = np.moveaxis(np.array(strips), 2, 0).reshape(-1, slope.size)
    outline = np.vstack([slope, _largest(second - slope * first), rows])

    fits = _QUADRATIC_FIT @ np.reshape([polarized[0, 0], intensity[1, 0]], (2, _SAMPLES.size, -1))
    rough, brightness = (_COS_SQUARED @ fits).reshape(2, *_SAMPLES.shape, -1)
    linear = rough * across / (1 + rough * (2 - across))
    rough_ratio = brightness / (1 + rough * (2 - across)) - slope * linear
    # A difference of two such ratios can peak at another Θ, but by far less than this allowance.
    errors = [2 * _largest(x) for x in (linear - first, slope * linear - second, rough_ratio - ratio[1])]
    return ratios, outline, np.vstack([*fits, slope, *errors])


def _lanes(rows: np.ndarray) -> np.ndarray:
    """Return rows in float32, filled up to a whole number of vectors."""
    padded = np.zeros((*rows.shape[:-1], _in_whole_vectors(rows.shape[-1])), np.float32)
    padded[..., : rows.shape[-1]] = rows
    return padded


def _in_whole_vectors(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def _tilt(rise: np.ndarray, run: np.ndarray) -> np.ndarray:
    # Any tilt gives a true bound; a good one only makes it tight.
    return np.clip(rise / np.where(run == 0, np.inf, run), -_STEEPEST, _STEEPEST)


def _extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bound (..., sin²Θ, sign of P2, P2, cell) over sin²Θ and P2."""
    # Between samples a parabola strays from its chord by an eighth of its second difference.
    margin = np.abs(np.diff(values, 2, axis=-2)).max(axis=(-4, -2)) / 2
    return values.min(axis=(-4, -2)) - margin, values.max(axis=(-4, -2)) + margin


def _largest(values: np.ndarray) -> np.ndarray:
    return np.abs(_extremes(values)).max(axis=(0, 1))
