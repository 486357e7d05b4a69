"""The arrays of a result, as the rest of the package uses them."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from ndcube import NDCollection, NDCube

from sunpy_cledb._coordinates import (
    FRAME_SAMPLE,
    HELIOGRAPHIC,
    SightLines,
    frame_warning,
    regridded_wcs,
    sky_geometry,
)
from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.regions import Region, bands, region_shape
from sunpy_cledb.results._layout import (
    Arrays,
    Layout,
    Values,
    derive,
    quantile_index,
    solution_index,
    wcs_keywords,
    wcs_of,
)
from sunpy_cledb.results._memory import cut_block, empty_arrays, store_block

if TYPE_CHECKING:
    from sunpy_cledb.results._dask import Task


@dataclass(frozen=True, eq=False)
class Planes:
    """Named arrays on one grid, in memory, on disk or still to be computed. Get them from `planes_of`."""

    layout: Layout
    arrays: Arrays
    #: For lazy arrays: each region, with the Dask task that computes it.
    tasks: Sequence["Task"] = ()
    #: Whether the polarization frame is still to be checked, on what the tasks return.
    frame_in_doubt: bool = False

    @functools.cached_property
    def wcs(self) -> WCS:
        """The helioprojective WCS of the image."""
        return wcs_of(self.layout.wcs, "flags", self.layout.shape)

    def computed(self) -> "Planes":
        """Run any tasks on the active Dask scheduler."""
        if not self.tasks:
            return self
        arrays = empty_arrays(self.layout)
        self.send_to(functools.partial(store_block, arrays))
        return Planes(self.layout, arrays)

    def heliographic(self, solutions: Sequence[int]) -> np.ndarray:
        """Return the field of some solutions along the Sun's spherical axes, as (3, solution, y, x)."""
        planes, sight = self.computed(), SightLines(self.wcs, self.layout.shape)
        field = np.empty((3, len(solutions), *self.layout.shape), np.float32)
        for slot, index in enumerate(solutions):
            keys = ("los_depth", "b_los", "b_west", "b_north")
            field[:, slot] = sight.heliographic(*(planes.array(f"solutions/{key}", index) for key in keys))
        return field

    def cut(self, region: Region) -> "Planes":
        """Return a part, which stays lazy or on disk if the whole is."""
        wcs = regridded_wcs(self.wcs, (region[0].start, region[1].start), region_shape(region))
        meta = copy.deepcopy(self.layout.meta)
        layout = replace(self.layout, shape=region_shape(region), wcs=wcs_keywords(wcs), meta=meta)
        if not self.tasks:
            return Planes(layout, cut_block(self.arrays, region))
        from sunpy_cledb.results._dask import cut_tasks, lazy_arrays

        tasks = cut_tasks(self.tasks, region)
        return Planes(layout, lazy_arrays(layout, tasks), tasks, self.frame_in_doubt)

    def send_to(
        self, store: Callable[[Region, Arrays], None], progress: bool | None = None, label: str = "Inverting"
    ) -> None:
        """Hand the arrays to ``store`` block by block, computing them if they are lazy."""
        if not self.tasks:
            for region in bands(self.layout.shape):
                store(region, cut_block(self.arrays, region))
            return
        from sunpy_cledb.results._dask import computed_blocks

        samples: list[np.ndarray] = []
        for region, block in computed_blocks(self.layout, self.tasks, progress, label):
            store(region, block)
            if self.frame_in_doubt:
                samples.append(self._frame_sample(region, block, seed=len(samples)))
        if samples:
            values, errors, pixels = np.split(np.concatenate(samples, axis=1), [3, 6])
            if message := frame_warning(
                self.layout.lines[0], values, errors, *sky_geometry(self.wcs, *pixels)
            ):
                warn(message)

    def _frame_sample(self, region: Region, block: Arrays, seed: int) -> np.ndarray:
        """Take some of the first line's pixels, so that no chunk of the input is read for them alone."""
        line, (rows, columns) = self.layout.lines[0], np.mgrid[region]
        planes = [*block[f"observed/{line}"][:3], *block[f"errors/{line}"][:3], rows, columns]
        count = math.ceil(rows.size * min(FRAME_SAMPLE / math.prod(self.layout.shape), 1))
        chosen = np.random.default_rng(seed).choice(rows.size, count, replace=False)
        return np.array([plane.flat[chosen] for plane in planes])

    @property
    def n_solutions(self) -> int:
        """The number of solutions that each pixel has room for."""
        return self.layout.items["solutions/chi2"].leading[0]

    def solution_index(self, solution: int) -> int:
        """Check the user's choice of solution."""
        return solution_index(solution, self.n_solutions)

    def array(self, name: str, index: object = ...) -> Values:
        """Return part of an array, deriving no more than that part."""
        if name in self.arrays:
            return self.arrays[name][index]
        given = {key: x[index] for key, x in self.arrays.items() if key.startswith("solutions/")}
        key, like = name.partition("/")[2], given["solutions/b"]
        if self.tasks or np.ndim(like) < 3:
            return derive(key, given, len(self.layout.lines))
        # Plane by plane, so that the intermediate arrays stay small.
        derived = np.empty(like.shape, np.float32)
        for plane in range(len(derived)):
            derived[plane] = derive(
                key, {name: x[plane] for name, x in given.items()}, len(self.layout.lines)
            )
        return derived

    def plane(self, key: str, solution: int = 0, quantile: float | None = None) -> tuple[Values, str]:
        """Return the (y, x) values and the unit of a key such as ``b`` or ``sight_line/b``."""
        items = self.layout.items
        if key.startswith("sight_line/") and key in items:
            level = quantile_index(50 if quantile is None else quantile)
            if QUANTILES[level] != 50 and not items[key].leading:
                raise CledbError(f"There are no quantiles of {key!r}. Leave out the quantile.")
            name, index = key, level if items[key].leading else ...
        elif quantile is not None:
            name, index = f"quantiles/{key}", self._quantile_index(key, quantile)
        elif key in HELIOGRAPHIC:
            return self.heliographic([self.solution_index(solution)])[HELIOGRAPHIC.index(key), 0], "G"
        elif key == "los_distance":
            depth, unit = self.plane("los_depth", solution)
            return abs(depth), unit
        elif f"solutions/{key}" in items:
            name, index = f"solutions/{key}", self.solution_index(solution)
        elif key in (plain_maps := [name for name in items if "/" not in name]):
            name, index = key, ...
        else:
            keys = [*self.layout.keys_in("solutions"), "los_distance", *HELIOGRAPHIC, *plain_maps]
            keys += [f"sight_line/{name}" for name in self.layout.keys_in("sight_line")]
            raise CledbError(f"This result has no {key!r}. Choose from {', '.join(keys)}.")
        return self.array(name, index).astype(self.layout.dtype_of(name)), items[name].unit

    def _quantile_index(self, key: str, quantile: float) -> int:
        keys = self.layout.keys_in("quantiles")
        if not keys:
            raise CledbError("This result has no quantiles. Invert with method='posterior' to get them.")
        if key not in keys:
            raise CledbError(f"There are no quantiles of {key!r}. Choose from {', '.join(keys)}.")
        return quantile_index(quantile)

    def cube(self, name: str, wcs: WCS | None = None) -> NDCube | None:
        """Return an array as a cube, or None if there is none of that name."""
        if name not in self.layout.items:
            return None
        unit = None if name == "flags" else u.Unit(self.layout.items[name].unit, parse_strict="silent")
        return NDCube(self.array(name), self.wcs if wcs is None else wcs, unit=unit)

    def collection(self, group: str) -> NDCollection | None:
        """Return a group such as ``quantiles`` as aligned cubes, or None if it is empty."""
        names = {key: f"{group}/{key}" for key in self.layout.keys_in(group)}
        if not names:
            return None
        first = next(iter(names.values()))
        wcs = wcs_of(self.layout.wcs, first, self.layout.shape_of(first))
        cubes = [(key, self.cube(name, wcs)) for key, name in names.items()]
        meta = {"percentages": list(QUANTILES)} if group == "quantiles" else None
        return NDCollection(cubes, aligned_axes="all", meta=meta)
