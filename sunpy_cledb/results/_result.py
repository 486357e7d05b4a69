"""The result of an inversion."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.nddata import StdDevUncertainty
from astropy.wcs import WCS
from ndcube import NDCollection, NDCube
from numpy.typing import ArrayLike

from sunpy_cledb._coordinates import HELIOGRAPHIC, SightLines
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.display import shown
from sunpy_cledb._utils.files import PathLike
from sunpy_cledb.observation import crop, indexed_region
from sunpy_cledb.results._fit_check import warn_if_misleading
from sunpy_cledb.results._html import html_summary
from sunpy_cledb.results._layout import FORMAT_NAME, quantile_index, wcs_of
from sunpy_cledb.results._maps import SOURCE_KEYS, Maps, maps_of
from sunpy_cledb.results._planes import Planes
from sunpy_cledb.results._to_map import make_map
from sunpy_cledb.results.io._files import read_file, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from sunpy.map import GenericMap

    from sunpy_cledb.results.selection._selection import Selection


class Result:
    """
    What an inversion found, on the pixels of the observation.

    `~sunpy_cledb.invert` and `Result.read` make these. Pixels and slots without an answer are NaN.
    ``result[rows, columns]`` is a part of it, as for an observation.
    A result of Dask-backed cubes holds Dask arrays until `compute` or `write` is called.
    """

    def __init__(self, _planes: Planes) -> None:
        self._planes = _planes

    def __reduce__(self) -> tuple[type, tuple[Planes]]:
        return Result, (self._planes,)

    def __repr__(self) -> str:
        return (
            f"<Result of the {self.meta.get('method')} method on {', '.join(self.lines)}: "
            f"{self.shape[0]} × {self.shape[1]} pixels, {self._planes.n_solutions} solutions each>"
        )

    def _repr_html_(self) -> str:
        return html_summary(f"Result of the {self.meta.get('method')} method", self._planes.layout)

    def __getitem__(self, item: int | slice | tuple[int | slice, ...]) -> "Result":
        return Result(self._planes.cut(indexed_region(item, self.shape)))

    crop = crop

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and columns."""
        return self._planes.layout.shape

    @property
    def lines(self) -> tuple[str, ...]:
        """The names of the lines inverted."""
        return self._planes.layout.lines

    @property
    def meta(self) -> dict[str, Any]:
        """The files and instrument, the method and settings, the prior, the database, and assumptions."""
        return self._planes.layout.meta

    @property
    def wcs(self) -> WCS:
        """The helioprojective WCS of the image."""
        return self._planes.wcs

    @functools.cached_property
    def sight_line(self) -> Maps | None:
        """
        What the whole line of sight holds, as `~sunpy_cledb.sight_line` gives it. Read this first.

        It is `None` where the lines do not allow it, and for files of format 1.
        """
        if not self._planes.layout.keys_in("sight_line"):
            return None
        meta = {key: self.meta[key] for key in SOURCE_KEYS if key in self.meta}
        return maps_of(self._planes, "sight line", meta | self.meta.get("sight_line", {}), "sight_line/")

    @functools.cached_property
    def solutions(self) -> NDCollection:
        """
        Cubes of (solution, y, x), the best first, with mirror twins side by side.

        ========================== ==================================================================
        ``chi2``                   the misfit
        ``reduced_chi2``           the misfit over 4 × lines − 5
        ``probability``            the share of the posterior in this branch (posterior method only)
        ``density``                the electron density
        ``los_depth``              the distance from the plane of the sky, toward the observer
        ``b``                      the field strength
        ``b_los``                  the field toward the observer
        ``b_west``, ``b_north``    the field on the sky
        ``inclination``            the angle between the field and the direction to the observer
        ``azimuth``                the position angle of the field, from north toward east
        ========================== ==================================================================

        Without Stokes V or an outside field strength, the four field keys are NaN.
        """
        return self._planes.collection("solutions")

    @functools.cached_property
    def quantiles(self) -> NDCollection | None:
        """
        Cubes of (quantile, y, x) at 2.5, 16, 50, 84 and 97.5 %, over all branches of the posterior.

        The keys are ``density``, ``los_distance`` (the depth's absolute value), ``inclination``,
        ``b`` and ``b_los``. It is `None` for the grid method.
        """
        return self._planes.collection("quantiles")

    @functools.cached_property
    def flags(self) -> NDCube:
        """The `~sunpy_cledb.Flag` bits of each pixel, as a (y, x) cube."""
        return self._planes.cube("flags")

    @functools.cached_property
    def count(self) -> NDCube | None:
        """The number of grid solutions under ``chi2_limit``, returned or not. `None` without a limit."""
        return self._planes.cube("count")

    @functools.cached_property
    def remaining_probability(self) -> NDCube | None:
        """The probability of all that lies outside `solutions`, (y, x). `None` for the grid method."""
        return self._planes.cube("remaining_probability")

    @functools.cached_property
    def observed(self) -> NDCollection:
        """For each line, the Stokes parameters that were inverted, (stokes, y, x), with their errors."""
        collection: NDCollection = self._planes.collection("observed")
        for line, cube in collection.items():
            cube.uncertainty = StdDevUncertainty(self._planes.arrays[f"errors/{line}"], copy=False)
        return collection

    @functools.cached_property
    def model(self) -> NDCollection | None:
        """For each line, the Stokes parameters of each solution, (solution, stokes, y, x), as observed."""
        return self._planes.collection("model")

    @functools.cached_property
    def prior_maps(self) -> NDCollection | None:
        """The (y, x) maps that the prior was given. `None` if it had none."""
        return self._planes.collection("maps")

    def positions(self, solution: int | None = None) -> SkyCoord:
        """
        Locate the solutions in space.

        Parameters
        ----------
        solution : int, optional
            Which solution. By default, all.

        Returns
        -------
        astropy.coordinates.SkyCoord
            Helioprojective coordinates with distances, (solution, y, x), or (y, x) for one solution.
            They transform to any solar frame. The distance is NaN where there is no solution.
        """
        index = slice(None) if solution is None else self._planes.solution_index(solution)
        depth = np.asarray(self._planes.array("solutions/los_depth", index), float)
        return SightLines(self.wcs, self.shape).positions(depth)

    def heliographic_field(self, solution: int | None = None) -> NDCollection:
        """
        Resolve the field along the Sun's spherical axes, at the position of each solution.

        Parameters
        ----------
        solution : int, optional
            Which solution. By default, all.

        Returns
        -------
        ndcube.NDCollection
            ``b_r`` (outward), ``b_theta`` (southward) and ``b_phi`` (the way the Sun turns),
            each (solution, y, x), or (y, x) for one solution.
        """
        indices = (
            range(self._planes.n_solutions) if solution is None else [self._planes.solution_index(solution)]
        )
        field = self._planes.heliographic(indices)
        components = field if solution is None else field[:, 0]
        wcs = wcs_of(self._planes.layout.wcs, "solutions/b", components.shape[1:])
        cubes = [(key, NDCube(x, wcs, unit=u.G)) for key, x in zip(HELIOGRAPHIC, components, strict=True)]
        return NDCollection(cubes, aligned_axes="all")

    def to_map(self, key: str, solution: int = 0, *, quantile: float | None = None) -> "GenericMap":
        """
        Make a sunpy Map, which overlays on any other image of the Sun.

        To reproject it to another time or observer, work inside a `sunpy.coordinates.SphericalScreen`.
        Without a screen, sunpy blanks all that is off the limb.

        Parameters
        ----------
        key : str
            A key of `solutions`, `quantiles` or `heliographic_field`, or ``"flags"``, ``"count"``
            or ``"remaining_probability"``. A key of `sight_line` is given as ``"sight_line/b_los"``.
        solution : int, optional
            Which solution. The default is the best.
        quantile : {2.5, 16, 50, 84, 97.5}, optional
            Map this quantile, in per cent, instead of a solution.

        Returns
        -------
        sunpy.map.GenericMap
            A copy of the values, with their unit and a colour map that suits them. Its header has
            ``INSTRUME``, the key as ``BTYPE``, and ``QUANTILE`` or ``SOLUTION``.
        """
        planes = self._planes
        values, unit = planes.plane(key, solution, quantile)
        item = planes.layout.items.get(key)
        has_quantiles = quantile is not None if item is None else bool(item.leading)
        if has_quantiles:
            level = QUANTILES[quantile_index(50 if quantile is None else quantile)]
            return make_map(planes.layout, values, unit, key, quantile=level)
        index = None if item or planes.n_solutions == 1 else planes.solution_index(solution)
        return make_map(planes.layout, values, unit, key, solution=index)

    def peek(self, **options: Any) -> "Figure":
        """Show an overview and return its figure. Options go to `~sunpy_cledb.visualization.plot_result`."""
        from sunpy_cledb.visualization import plot_result

        return shown(plot_result(self, **options))

    def select(
        self,
        reference: Callable[[SkyCoord], ArrayLike] | None = None,
        *,
        continuity: float = 1.0,
        reference_error: u.Quantity = 20 * u.deg,
        sight_line: bool = True,
    ) -> "Selection":
        """
        Choose one solution for each pixel: by the sight line, by continuity and by a reference field.

        Parameters
        ----------
        reference : callable, optional
            A model of the field, such as ``get_bvec`` of a ``sunkit_magex`` solution. It is given n
            points as a heliographic Carrington `~astropy.coordinates.SkyCoord` (Stonyhurst, if the
            observation has no date). It returns the (r, θ, φ) components, as (n, 3) or (3, n), with
            NaN where it has none. Only their direction counts.
        continuity : float, optional
            The weight of agreement between neighbours, relative to the usual one. With 0, each
            pixel is chosen by itself.
        reference_error : `~astropy.units.Quantity`, optional
            The angle by which the reference is typically wrong.
        sight_line : bool, optional
            Whether to weigh the azimuth of `sight_line`, if there is one. Leave it out only where the
            light comes from one bright, compact source: elsewhere the choice is then often 90° wrong.

        Returns
        -------
        sunpy_cledb.Selection
        """
        from sunpy_cledb.results.selection._selection import select

        return select(self, reference, continuity, reference_error, sight_line)

    def compute(self) -> "Result":
        """Run a lazy inversion on the active Dask scheduler. Any other result is returned as it is."""
        if not self._planes.tasks:
            return self
        warn_if_misleading(planes := self._planes.computed())
        return Result(planes)

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """
        Save the result. The file takes its name only once it is whole.

        Parameters
        ----------
        path : path-like
            A name that ends with ``.asdf`` or ``.fits``. Either kind opens without this package.
        overwrite : bool, optional
            Whether to replace an existing file.
        """
        with writing(path, self._planes.layout, overwrite) as writer:
            self._planes.send_to(writer)
        if self._planes.tasks:
            warn_if_misleading(Planes(self._planes.layout, writer.stored(path)))

    @classmethod
    def read(cls, path: PathLike, *, verify: bool = False) -> "Result":
        """
        Load a result from ASDF or FITS.

        Parameters
        ----------
        path : path-like
            The file. Up to 256 MB it is loaded and checked against its checksums. A larger one
            is mapped into memory, and only the parts that are used are read.
        verify : bool, optional
            Whether to check the arrays of a larger file too, which reads all of it once.

        Returns
        -------
        Result
        """
        return cls(Planes(*read_file(path, FORMAT_NAME, verify)))


def planes_of(result: Result) -> Planes:
    """Return the arrays of a result, for the package's own use."""
    return result._planes
