"""Named maps on one grid."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.nddata import StdDevUncertainty
from astropy.wcs import WCS
from ndcube import NDCollection, NDCube

from sunpy_cledb._coordinates import Keywords, celestial_wcs, regridded_wcs
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.display import shown
from sunpy_cledb._utils.files import PathLike
from sunpy_cledb._utils.pickling import reduce_collection
from sunpy_cledb._utils.regions import region_shape
from sunpy_cledb._utils.trees import plain_tree
from sunpy_cledb.observation import crop, indexed_region
from sunpy_cledb.results._html import html_summary
from sunpy_cledb.results._layout import (
    MAPS_FORMAT,
    Arrays,
    Item,
    Layout,
    Values,
    quantile_index,
    solution_index,
    wcs_keywords,
    wcs_of,
)
from sunpy_cledb.results._planes import Planes
from sunpy_cledb.results._to_map import make_map
from sunpy_cledb.results.io._files import check_output, read_file, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from sunpy.map import GenericMap

#: What every ``meta`` says of where its numbers came from.
SOURCE_KEYS = ("assumptions", "package_version", "files", "instrument", "observatory")


class Maps(NDCollection):
    """
    Named maps on the pixels of an observation: an `~ndcube.NDCollection` aligned on (y, x).

    Each member is a cube with a unit, of (y, x), of (quantile, y, x) at 2.5, 16, 50, 84 and 97.5 %, or
    of (solution, y, x) where there are two answers. It may carry 1σ errors as its ``uncertainty``.
    ``maps["flags"]`` holds the `~sunpy_cledb.Flag` bits, and ``maps[rows, columns]`` is a part of all maps.
    """

    @property
    def content(self) -> str:
        """What the maps are, in words."""
        return (self.meta or {}).get("content", "maps")

    @property
    def lines(self) -> tuple[str, ...]:
        """The names of the lines that were measured."""
        return tuple((self.meta or {}).get("lines", ()))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and columns."""
        if self.n_aligned_axes != 2:
            raise CledbError("These maps have lost an axis of the sky. Index them with slices, such as 3:4.")
        rows, columns = self.aligned_dimensions
        return int(rows), int(columns)

    @property
    def wcs(self) -> WCS:
        """The helioprojective WCS of the image."""
        cube = min(self.values(), key=lambda cube: len(cube.shape))
        if isinstance(cube.wcs, WCS) and cube.shape == self.shape:
            return cube.wcs
        wcs = celestial_wcs(cube.wcs, assume=lambda _: None)
        wcs.array_shape = self.shape
        return wcs

    def __getitem__(self, item: object) -> "Maps | NDCube":
        spans = item if isinstance(item, tuple) else (item,)
        if self.n_aligned_axes != 2 or not all(isinstance(x, slice) or x is ... for x in spans):
            return super().__getitem__(item)
        # Cut afresh, so that the cubes keep a FITS WCS, which can be saved.
        region = indexed_region(item, self.shape)
        wcs = regridded_wcs(self.wcs, (region[0].start, region[1].start), region_shape(region))
        parts = {key: cube[(*[slice(None)] * (len(cube.shape) - 2), *region)] for key, cube in self.items()}
        return self._remade(parts, wcs)

    __reduce__ = reduce_collection

    def __str__(self) -> str:
        size = " × ".join(map(str, self.aligned_dimensions)) if self and self.aligned_axes else "no"
        return f"<Maps ({self.content}) of {', '.join(self.lines)}: {size} pixels of {', '.join(self)}>"

    __repr__ = __str__

    def _repr_html_(self) -> str | None:
        return html_summary(f"Maps: {self.content}", _layout(self)) if self.n_aligned_axes == 2 else None

    crop = crop

    def to_map(self, key: str, quantile: float = 50, *, solution: int = 0) -> "GenericMap":
        """
        Make a sunpy Map, which overlays on any other image of the Sun.

        To reproject it to another time or observer, work inside a `sunpy.coordinates.SphericalScreen`.
        Without a screen, sunpy blanks all that is off the limb.

        Parameters
        ----------
        key : str
            The name of a map. Add ``_error`` for its 1σ errors.
        quantile : {2.5, 16, 50, 84, 97.5}, optional
            Which quantile, in per cent, of a map that has them.
        solution : int, optional
            Which answer, of a map that has two.

        Returns
        -------
        sunpy.map.GenericMap
            A copy of the values, with their unit and a colour map that suits them.
        """
        layout = _layout(self)
        if key not in layout.items:
            raise CledbError(f"These maps have no {key!r}. Choose from {', '.join(layout.items)}.")
        values = next(_filled(x, cube) for name, x, cube in _members(self) if name == key)
        (leading, unit, _), level = layout.items[key], quantile_index(quantile)
        has_quantiles = leading == (len(QUANTILES),)
        index = solution_index(solution, leading[0] if leading and not has_quantiles else 1)
        if has_quantiles:
            return make_map(layout, values[level].copy(), unit, key, quantile=QUANTILES[level])
        if QUANTILES[level] != 50:
            raise CledbError(f"There are no quantiles of {key!r}. Leave out the quantile.")
        if leading:
            return make_map(layout, values[index].copy(), unit, key, solution=index)
        return make_map(layout, values.copy(), unit, key)

    def peek(self, **options: Any) -> "Figure":
        """Show the maps and return their figure. See `~sunpy_cledb.visualization.plot_maps` for options."""
        from sunpy_cledb.visualization import plot_maps

        return shown(plot_maps(self, **options))

    def compute(self) -> "Maps":
        """Compute maps of Dask arrays on the active scheduler. Any others are returned as they are."""
        import dask

        if not any(dask.is_dask_collection(cube.data) for cube in self.values()):
            return self
        planes = _planes(self)
        (arrays,) = dask.compute(planes.arrays)
        return maps_of(Planes(planes.layout, arrays), self.content, copy.deepcopy(self.meta))

    def write(self, path: PathLike, overwrite: bool = False) -> None:
        """
        Save the maps. The file takes its name only once it is whole.

        Parameters
        ----------
        path : path-like
            A name that ends with ``.asdf`` or ``.fits``. Either kind opens without this package.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        check_output(path, overwrite)
        planes = _planes(self.compute())
        with writing(path, planes.layout, overwrite) as writer:
            planes.send_to(writer)

    @classmethod
    def read(cls, path: PathLike) -> "Maps":
        """
        Load maps from ASDF or FITS, and check them against their checksums.

        Parameters
        ----------
        path : path-like
            A file that `write` or the command made.
        """
        layout, arrays = read_file(path, MAPS_FORMAT)
        return maps_of(Planes(layout, arrays), str(layout.content), layout.meta)

    def _remade(self, cubes: Mapping[str, NDCube], wcs: WCS) -> "Maps":
        keywords = wcs_keywords(wcs)
        pairs = {
            key: NDCube(x.data, _cube_wcs(wcs, keywords, key, x.shape), x.uncertainty, x.mask, x.meta, x.unit)
            for key, x in cubes.items()
        }
        return Maps(pairs, tuple(self.aligned_axes.values()), copy.deepcopy(self.meta))


def make_maps(
    content: str,
    wcs: WCS,
    arrays: Arrays,
    units: Mapping[str, str | u.UnitBase],
    *,
    errors: Arrays | None = None,
    lines: Sequence[str] = (),
    meta: Mapping[str, Any] | None = None,
) -> Maps:
    """
    Gather NumPy or Dask arrays of (y, x), of (5, y, x) quantiles or of (answer, y, x) on a celestial WCS.

    ``errors`` holds the 1σ errors of some of them, which are then also masked where they are NaN.
    """
    keywords, cubes = wcs_keywords(wcs), {}
    for key, values in arrays.items():
        cube_wcs = _cube_wcs(wcs, keywords, key, values.shape)
        if key == "flags":
            cubes[key] = NDCube(values.astype(np.int32, copy=False), cube_wcs)
            continue
        cubes[key] = NDCube(values, cube_wcs, unit=u.Unit(units.get(key, ""), parse_strict="silent"))
        if errors and key in errors:
            cubes[key].uncertainty = StdDevUncertainty(errors[key], copy=False)
            cubes[key].mask = np.isnan(values)
    axes = tuple((x.ndim - 2, x.ndim - 1) for x in arrays.values())
    return Maps(cubes, axes, {**copy.deepcopy(dict(meta or {})), "content": content, "lines": list(lines)})


def maps_of(planes: Planes, content: str, meta: Mapping[str, Any], prefix: str = "") -> Maps:
    """Gather the arrays whose names start with ``prefix``. That of ``KEY_error`` is the errors of ``KEY``."""
    items = {x.removeprefix(prefix): item for x, item in planes.layout.items.items() if x.startswith(prefix)}
    arrays = {key: planes.array(prefix + key) for key in items}
    errors = {key: arrays.pop(f"{key}_error") for key in items if f"{key}_error" in items}
    units = {key: item.unit for key, item in items.items()}
    return make_maps(content, planes.wcs, arrays, units, errors=errors, lines=planes.layout.lines, meta=meta)


def _members(maps: Maps) -> Iterator[tuple[str, Values, NDCube]]:
    """Undo `maps_of`: yield the name and values of each array, and the cube that it is from."""
    for key, cube in maps.items():
        yield key, cube.data, cube
        if cube.uncertainty is not None:
            yield f"{key}_error", cube.uncertainty.represent_as(StdDevUncertainty).array, cube


def _filled(values: Values, cube: NDCube) -> Values:
    """Put NaN where the cube is masked."""
    return values if cube.mask is None or values.dtype.kind != "f" else np.where(cube.mask, np.nan, values)


def _layout(maps: Maps) -> Layout:
    items = {}
    for name, values, cube in _members(maps):
        # The narrowest type that files hold, of those that lose nothing.
        dtype = np.result_type(values.dtype, np.float32 if values.dtype.kind == "f" else np.int32)
        items[name] = Item(values.shape[:-2], str(cube.unit or ""), dtype.name)
    meta = {key: x for key, x in (maps.meta or {}).items() if key not in ("content", "lines")}
    return Layout(maps.shape, wcs_keywords(maps.wcs), maps.lines, plain_tree(meta), items, maps.content)


def _planes(maps: Maps) -> Planes:
    return Planes(_layout(maps), {name: _filled(values, cube) for name, values, cube in _members(maps)})


def _cube_wcs(wcs: WCS, keywords: Keywords, key: str, shape: tuple[int, ...]) -> WCS:
    return wcs if wcs.array_shape == shape else wcs_of(keywords, key, shape)
