"""The paper's method: rank the entries of a grid by the χ² of I, Q and U, then take B from V."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from scipy.special import chdtri

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._flags import Flag
from sunpy_cledb._kernels import AZIMUTH_STEP
from sunpy_cledb._kernels.grid import table
from sunpy_cledb._kernels.grid.search import search
from sunpy_cledb._utils.regions import Region
from sunpy_cledb.atomic import Line
from sunpy_cledb.database import Database, Emitters, stokes_constants, stokes_parameters
from sunpy_cledb.inversion._grid import Grid
from sunpy_cledb.inversion._grid_cache import TableCache
from sunpy_cledb.inversion._solver import POOR_FIT_CHANCE, Shapes, van_vleck_flags
from sunpy_cledb.observation import Measurements

_PLASMA = ("chi2", "density", "los_depth", "b", "inclination", "azimuth")


class _Found(NamedTuple):
    """The best entries of each pixel, as (pixel, entry, ...). Each stands for a pair of twins."""

    chi2: np.ndarray
    direction: np.ndarray
    plasma: np.ndarray
    emission: np.ndarray
    under_limit: np.ndarray


class GridSolver:
    """A `Solver` that searches ``grid``. ``chi2_limit`` bounds the plain χ², not the reduced one."""

    def __init__(
        self,
        database: Database,
        lines: Sequence[Line],
        grid: Grid | None,
        n_solutions: int,
        chi2_limit: float | None,
        field_from: str,
    ) -> None:
        grid = Grid() if grid is None else grid
        _check_options(grid, chi2_limit, field_from)
        self._arguments = database, lines, grid, n_solutions, chi2_limit, field_from
        self._emitters, self._grid, self._n_solutions = Emitters(database), grid, n_solutions
        self._lines = [database.line(line.name) for line in lines]
        self._limit = np.inf if chi2_limit is None else float(chi2_limit)
        self._field_from = field_from
        self._poor_fit = chdtri(4 * len(lines) - 5, POOR_FIT_CHANCE)

        self._distances, self._sides = table.fold_depths(grid.los_depth.value)
        self._directions = table.fold_directions(grid.phi.to_value(u.rad), grid.theta.to_value(u.rad))
        self._toward = self._directions.components[:, table.TOWARD].ravel()
        self._has_singles = self._distances[0] == 0 and self._directions.own_twin.any()
        self._n_entries = n_solutions if self._has_singles else (n_solutions + 1) // 2
        self._cache = TableCache(self._build_table, grid.density.size * self._distances.size, len(lines))

        self.shapes: Shapes = dict.fromkeys(_PLASMA, (n_solutions,))
        self.shapes |= {"model": (n_solutions, len(lines), 4), "flags": ()}
        if chi2_limit is not None:
            self.shapes["count"] = ()
        self.settings: dict[str, Any] = {
            "grid": grid._settings(),
            "n_solutions": n_solutions,
            "chi2_limit": None if chi2_limit is None else self._limit,
            "field_from": field_from,
        }

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return GridSolver, self._arguments

    def __call__(self, block: Measurements, usable: np.ndarray, region: Region) -> dict[str, np.ndarray]:
        """Invert the pixels of ``block`` where ``usable`` is true, in row order."""
        values, errors = block.values[..., usable], block.errors[..., usable]
        elongation, alpha = self._grid._nearest_elongation(block.elongation[usable]), block.alpha[usable]
        pixels = values, errors, elongation, alpha
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            out = self._describe(self._search(*pixels), *pixels)
        return {name: out[name] for name in self.shapes}

    def _line_order(self, strongest: int) -> list[int]:
        return [strongest, *(line for line in range(len(self._lines)) if line != strongest)]

    def _build_table(self, elongation: float, strongest: int) -> table.Cells | None:
        radius = np.hypot(self._distances, elongation)
        log_n = self._grid._log_densities(radius)
        lines = [self._lines[line] for line in self._line_order(strongest)]
        nodes = log_n[..., None], radius[:, None], table.P2_NODES
        sampled = np.array([self._emitters.emission(line.name, *nodes) for line in lines])
        emission = np.moveaxis(sampled, (0, 1), (2, 3))
        covered = np.isfinite(emission.sum(axis=(2, 3, 4)))
        if not covered.any():
            return None
        rank = covered.cumsum(axis=0)
        at_edge = ((rank == 1) | (rank == rank[-1])) & (len(covered) > 1)
        depth = covered.nonzero()[1]
        plasma = 10 ** log_n[covered], self._distances[depth], at_edge[covered], self._sides[depth]
        return table.build_cells(
            emission[covered],
            np.array([stokes_constants(line).polarizability for line in lines]),
            np.column_stack([self._distances / radius, elongation / radius])[depth],
            np.column_stack(plasma),
        )

    def _search(
        self, values: np.ndarray, errors: np.ndarray, elongation: np.ndarray, alpha: np.ndarray
    ) -> _Found:
        """Search the pixels in order of their tables. Where there is none, the count is −1."""
        n_lines, strongest = len(values), values[:, 0].argmax(axis=0)
        order = np.lexsort((elongation, strongest))
        elongation, alpha, strongest = elongation[order], alpha[order], strongest[order]
        # Each pixel's lines, with its strongest first.
        lines = np.array([self._line_order(line) for line in range(n_lines)])[strongest]
        observed, sigma = (np.ascontiguousarray(x[lines, :3, order[:, None]]) for x in (values, errors))
        observed, weights = observed / observed[:, :1, :1], (observed[:, :1, :1] / sigma) ** 2
        missing = np.isnan(observed)
        observed[missing] = weights[missing] = weights[:, 0, 0] = 0

        shape = (alpha.size, self._n_entries)
        chi2, entries, count = np.full(shape, np.inf), np.zeros(shape, np.int64), np.full(alpha.size, -1)
        plasma, emission = np.empty((*shape, 4)), np.full((*shape, n_lines, 2), np.nan)
        changes = np.flatnonzero((np.diff(elongation) != 0) | (np.diff(strongest) != 0)) + 1
        edges = np.array([0, *changes, alpha.size])
        # One call for each table would hand the GIL back and forth, and leave other threads idle.
        for first in range(0, edges.size - 1, self._cache.capacity):
            part = edges[first : first + self._cache.capacity + 1]
            keys = list(zip(elongation[part[:-1]].tolist(), strongest[part[:-1]].tolist(), strict=True))
            stack, slots = self._cache.fetch(keys)
            at, tables = slice(part[0], part[-1]), np.repeat(slots, np.diff(part))
            pixels = tables, observed[at], weights[at], alpha[at], self._limit
            answers = chi2[at], entries[at], count[at], emission[at]
            search(stack, np.count_nonzero(stack.sides, axis=1), self._directions, *pixels, *answers)
            plasma[at] = stack.plasma[tables[:, None], entries[at] // self._toward.size]
        if strongest.any():
            emission = np.take_along_axis(emission, lines.argsort(axis=1)[:, None, :, None], axis=2)
        found = chi2, entries % self._toward.size, plasma, emission, count
        restore = np.argsort(order)
        return _Found(*(array.take(restore, axis=0) for array in found))

    def _describe(
        self, found: _Found, values: np.ndarray, errors: np.ndarray, elongation: np.ndarray, alpha: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Turn entries into solutions, with the field's strength and in the observer's frame."""
        chi2, direction = found.chi2.T, found.direction.T
        density, distance, at_edge, sides = found.plasma.T
        cosine, azimuth = self._toward[direction], self._directions.azimuth[direction] + alpha
        # The model of every line for 1 G along the line of sight, as (entry, line, 4, pixel).
        model = np.empty((len(chi2), len(self._lines), 4, alpha.size))
        for index, line in enumerate(self._lines):
            emissivity, alignment = found.emission.T[:, index]
            model[:, index] = stokes_parameters(line, emissivity, alignment, cosine, azimuth, 1.0).swapaxes(
                0, 1
            )
        strongest, pixel = values[:, 0].argmax(axis=0), np.arange(alpha.size)
        model *= (values[strongest, 0, pixel] / model[:, strongest, 0, pixel])[:, None, None]
        b_los = self._line_of_sight_field(model[:, :, 3], values[:, 3], errors[:, 3], strongest)
        model[:, :, 3] *= b_los[:, None]

        # Stored directions lean toward the observer. Of two twins, one that is in the grid goes first.
        away = (b_los < 0) & (cosine > 0)
        behind = sides.astype(np.uint8) & self._directions.sides[direction] == table.BEHIND
        pairs = {
            "chi2": chi2,
            "density": density,
            "los_depth": np.where(behind, -distance, distance),
            "b": np.where(cosine > 0, np.abs(b_los) / cosine, np.nan),
            "inclination": np.degrees(np.arccos(np.where(away, -cosine, cosine))),
            "azimuth": np.rint(np.degrees(azimuth) / AZIMUTH_STEP) * AZIMUTH_STEP + 180 * (away ^ behind),
            "model": model,
        }
        single = (distance == 0) & self._directions.own_twin[direction] if self._has_singles else None
        entry, is_twin = _slots(chi2, single, self._n_solutions)
        out = {name: pairs[name].ravel()[entry * alpha.size + pixel] for name in _PLASMA}
        out["model"] = model[entry, ..., pixel].transpose(0, 2, 3, 1)
        out["los_depth"] = np.where(is_twin, -out["los_depth"], out["los_depth"]) + 0.0
        out["azimuth"] = (out["azimuth"] + 180 * is_twin) % 360
        unused = np.isinf(out["chi2"])
        if unused.any():
            for name, array in out.items():
                np.copyto(array, np.nan, where=unused[:, None, None] if name == "model" else unused)

        flags = van_vleck_flags(elongation, alpha, out)
        flags[~unused[0] & (at_edge[entry[0], pixel] == 1)] |= int(Flag.DENSITY_AT_EDGE)
        flags[~(out["chi2"][0] <= self._poor_fit)] |= int(Flag.POOR_FIT)
        flags[found.under_limit < 0] = int(Flag.OUTSIDE_TABLE)
        return out | {"flags": flags, "count": np.maximum(found.under_limit, 0)}

    def _line_of_sight_field(
        self, per_gauss: np.ndarray, moments: np.ndarray, errors: np.ndarray, strongest: np.ndarray
    ) -> np.ndarray:
        """Fit B_los to (line, pixel) ``moments``. The other lines stand in for a strongest without V."""
        weights = np.nan_to_num((np.fmin.reduce(errors) / errors) ** 2)
        if self._field_from == "strongest":
            alone = (np.arange(len(moments))[:, None] == strongest) & np.isfinite(moments)
            weights = np.where(alone.any(axis=0), alone, weights)
        weighted = weights * per_gauss
        return (weighted * np.nan_to_num(moments)).sum(axis=1) / (weighted * per_gauss).sum(axis=1)


def _slots(chi2: np.ndarray, single: np.ndarray | None, n_solutions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return which entry fills each (solution, pixel), best first, and whether as its twin."""
    entry = np.argsort(chi2, axis=0).repeat(2, axis=0)
    is_twin = np.broadcast_to(np.arange(len(entry))[:, None] % 2 == 1, entry.shape)
    if single is not None:
        order = np.argsort(is_twin & np.take_along_axis(single, entry, axis=0), axis=0, kind="stable")
        entry, is_twin = (np.take_along_axis(x, order, axis=0) for x in (entry, is_twin))
    return entry[:n_solutions], is_twin[:n_solutions]


def _check_options(grid: object, chi2_limit: object, field_from: object) -> None:
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a sunpy_cledb.Grid, not {type(grid).__name__}.")
    if chi2_limit is not None and not (
        isinstance(chi2_limit, numbers.Real) and 0 < float(chi2_limit) < np.inf
    ):
        raise CledbError(f"chi2_limit must be a positive, finite number or None, not {chi2_limit!r}.")
    if field_from not in ("strongest", "mean"):
        raise CledbError(f"field_from must be 'strongest' or 'mean', not {field_from!r}.")
