"""Choose one solution for each pixel."""

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from ndcube import NDCollection, NDCube
from numpy.typing import ArrayLike

from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb._kernels import continuity as _continuity
from sunpy_cledb._kernels.continuity import COST, DEPTH, NORTH, TOWARD, WEST
from sunpy_cledb._kernels.lanes import WIDTH
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, check_limit
from sunpy_cledb._utils.quantities import is_scalar
from sunpy_cledb.results._planes import Planes
from sunpy_cledb.results._to_map import make_map
from sunpy_cledb.results.selection._consistency import disagreement_cost, minimise
from sunpy_cledb.results.selection._diffuse import DiffuseLight
from sunpy_cledb.results.selection._reference import agreement

if TYPE_CHECKING:
    from sunpy.map import GenericMap

    from sunpy_cledb.results._result import Result

#: A turn of 20° between two neighbours then costs as much as a factor of 2.6 in probability.
_CONTINUITY_WEIGHT = 8.0
_BYTES_PER_CANDIDATE = 64


class Selection:
    """
    One solution for each pixel of a `~sunpy_cledb.Result`, as `Result.select` chose them.

    Printing it says whether the map can be told from its mirror twin.

    Attributes
    ----------
    result : `~sunpy_cledb.Result`
        What was chosen from.
    index : `~ndcube.NDCube`
        Each pixel's place in ``result.solutions``, as (y, x). It is −1 where there is no solution.
    confidence : `~ndcube.NDCube`
        Where the sight line was weighed, the chance that the chosen azimuth is within 15° of the
        light-weighted one, modulo 180°. Elsewhere, or if the reference shows the sources to be single
        points, the probability of the solutions within 15° of the choice, given the neighbours' choices.
        That ranks pixels, but overstates the chance of being right.
    twin_ambiguous : `~ndcube.NDCube`
        True where the mirror twin of the pixel's whole connected region is as good a choice. Only a
        reference or a known depth can tell the two apart.
    """

    def __init__(
        self, result: "Result", _index: np.ndarray, _confidence: np.ndarray, _ambiguous: np.ndarray
    ) -> None:
        self.result = result
        self.index = NDCube(_index, result.wcs)
        self.confidence = NDCube(_confidence, result.wcs, unit=u.one)
        self.twin_ambiguous = NDCube(_ambiguous, result.wcs)

    def __repr__(self) -> str:
        chosen, ambiguous = (self.index.data >= 0).sum(), self.twin_ambiguous.data.sum()
        statement = (
            f"In {ambiguous:,} of them, nothing tells a connected region from its mirror twin, which has the "
            "opposite depth, b_west and b_north. See Selection.twin."
            if ambiguous
            else "None is left open to its mirror twin."
        )
        return f"<Selection of one solution in each of {chosen:,} pixels. {statement}>"

    @functools.cached_property
    def solution(self) -> NDCollection:
        """The chosen values as (y, x) cubes, with the keys of `Result.solutions`."""
        cubes = self._chosen.solutions.items()
        planes = [(key, NDCube(cube.data[0], self.result.wcs, unit=cube.unit)) for key, cube in cubes]
        return NDCollection(planes, aligned_axes="all")

    def to_map(self, key: str) -> "GenericMap":
        """
        Make a sunpy Map of the chosen solutions.

        Parameters
        ----------
        key : str
            ``"index"``, ``"confidence"``, or a key that `Result.to_map` takes for a solution.

        Returns
        -------
        sunpy.map.GenericMap
        """
        if key in ("index", "confidence"):
            return make_map(self.result._planes.layout, getattr(self, key).data.copy(), "", key)
        return self._chosen.to_map(key)

    def positions(self) -> SkyCoord:
        """Locate the chosen solutions in space, as `Result.positions` does."""
        return self._chosen.positions(0)

    def twin(self) -> "Selection":
        """
        Return the other answer: the mirror twin of each pixel that is `twin_ambiguous`.

        Returns
        -------
        Selection
            Its index is −1 where ``n_solutions`` cut the twin off.
        """
        ambiguous = self.twin_ambiguous.data
        index = np.where(ambiguous, _twin_index(self.result._planes, self.index.data), self.index.data)
        confidence = np.where(index < 0, np.float32(np.nan), self.confidence.data)
        return Selection(self.result, index, confidence, ambiguous & (index >= 0))

    @functools.cached_property
    def _chosen(self) -> "Result":
        planes = self.result._planes
        items = {
            name: item._replace(leading=(1,)) if item.leading else item
            for name, item in planes.layout.items.items()
            if name.startswith("solutions/") or "/" not in name
        }
        layout = dataclasses.replace(planes.layout, items=items)
        arrays = {name: planes.array(name) for name in layout.computed}
        chosen = {name: _pick(x, self.index.data)[None] if x.ndim == 3 else x for name, x in arrays.items()}
        return type(self.result)(Planes(layout, chosen))


def select(
    result: "Result",
    reference: Callable[[SkyCoord], ArrayLike] | None,
    continuity: float,
    reference_error: u.Quantity,
    sight_line: bool,
) -> Selection:
    """See `Result.select`."""
    planes = result._planes
    sight_line = sight_line and "sight_line/azimuth" in planes.layout.items
    _check_options(reference, continuity, reference_error, sight_line)
    remedy = "Crop or bin the observation, or invert it with fewer solutions."
    size = _BYTES_PER_CANDIDATE * max(planes.n_solutions, WIDTH) * np.prod(result.shape, dtype=float)
    check_limit(size, MAX_BYTES_IN_MEMORY, "bytes to choose among solutions", remedy)
    planes = (result := result.compute())._planes
    solved = np.isfinite(planes.array("solutions/azimuth", 0))
    nodes, signed = _candidates(planes, solved)
    sided = lacks_twins = _lacks_twins(planes)[solved]
    to_reference = None
    if reference is not None:
        cosine = agreement(reference, result.wcs, solved, nodes[:, DEPTH], nodes[:, TOWARD : NORTH + 1])
        covered = np.isfinite(cosine).any(axis=1)
        if covered.size and not covered.any():
            warn("The reference is NaN or zero at every solution, so it has no say. Check its range.")
        sided = sided | covered
        to_reference = disagreement_cost(cosine, signed, reference_error.to_value(u.rad))
    if sight_line:
        keys = "solutions/azimuth", "sight_line/azimuth", "sight_line/azimuth_probability"
        azimuths, expected, probability = (planes.array(key)[..., solved].T for key in keys)
        # A prior that puts the plasma on one side of the sky plane has made it a single source.
        expected[lacks_twins] = np.nan
        diffuse = DiffuseLight(azimuths, expected, probability, nodes[:, COST], to_reference)
        nodes[:, COST] = diffuse.costs
    if to_reference is not None:
        nodes[:, COST] += to_reference

    index, confidence = np.full(result.shape, -1, np.int32), np.full(result.shape, np.nan, np.float32)
    index[solved], confidence[solved] = minimise(nodes, signed, solved, _CONTINUITY_WEIGHT * continuity)
    if sight_line:
        confidence[solved] = diffuse.confidence(index[solved], confidence[solved])
    ambiguous = np.zeros_like(solved)
    if continuity:
        from scipy import ndimage

        regions = ndimage.label(solved)[0][solved]
        sided = (np.bincount(regions, sided) > 0)[regions]
    ambiguous[solved] = ~sided
    return Selection(result, index, confidence, ambiguous)


def _candidates(planes: Planes, solved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (pixel, row, solution) nodes of `_continuity`, and where the field has a sign."""

    def values(key: str) -> np.ndarray:
        return np.asarray(planes.array(f"solutions/{key}")[:, solved], np.float32).T

    nodes = np.empty((solved.sum(), _continuity.ROWS, planes.n_solutions), np.float32)
    inclination, azimuth = np.radians(values("inclination")), np.radians(values("azimuth"))
    nodes[:, TOWARD], nodes[:, DEPTH] = np.cos(inclination), values("los_depth")
    nodes[:, WEST] = -np.sin(inclination) * np.sin(azimuth)
    nodes[:, NORTH] = np.sin(inclination) * np.cos(azimuth)
    if "solutions/probability" in planes.layout.items:
        nodes[:, COST] = -np.log(np.maximum(values("probability"), 1e-30))
    else:
        # Most of a grid's misfit comes from its coarseness, so its best entry sets the scale of χ².
        chi2, scale = np.minimum(values("chi2"), 1e30), np.clip(values("reduced_chi2")[:, :1], 1, 1e30)
        nodes[:, COST] = 0.5 * (chi2 - chi2[:, :1]) / scale
    # Without V, every field leans toward the observer unless the prior gave it a sign.
    has_v = [np.isfinite(planes.array(f"observed/{line}", 3)[solved]) for line in planes.layout.lines]
    return nodes, np.any(has_v, axis=0) | (inclination > np.pi / 2 + 1e-6).any(axis=1)


def _pick(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Take the (y, x) ``index`` of (solution, y, x) ``values``, with NaN for −1."""
    return np.where(index < 0, np.float32(np.nan), np.take_along_axis(values, index[None], axis=0)[0])


def _twin_index(planes: Planes, index: np.ndarray) -> np.ndarray:
    """Return the place of each solution's twin, which is next to it if it is there at all, or else −1."""
    depth, tilt, azimuth = (
        planes.array(f"solutions/{key}") for key in ("los_depth", "inclination", "azimuth")
    )
    twin = np.full_like(index, -1)
    for other in (index - 1, index + 1):
        other = np.where(other < len(depth), other, -1)
        mirrored = (_pick(depth, other) == -_pick(depth, index)) & (_pick(tilt, other) == _pick(tilt, index))
        turned = np.abs(np.abs(_pick(azimuth, other) - _pick(azimuth, index)) - 180) < 1e-3
        twin = np.where(mirrored & turned, other, twin)
    return twin


def _lacks_twins(planes: Planes) -> np.ndarray:
    """Return where the prior has put the plasma on one side of the sky plane."""
    if planes.n_solutions < 2 or "solutions/probability" not in planes.layout.items:
        return np.zeros(planes.layout.shape, bool)
    return _twin_index(planes, np.zeros(planes.layout.shape, np.int32)) < 0


def _check_options(
    reference: object, continuity: object, reference_error: u.Quantity, sight_line: bool
) -> None:
    if reference is not None and not callable(reference):
        raise TypeError(
            f"reference must be a function from a SkyCoord to a field, not a {type(reference).__name__}. "
            "For a sunkit-magex solution, give its get_bvec."
        )
    if not (isinstance(continuity, numbers.Real | np.bool_) and 0 <= float(continuity) <= 1000):
        raise CledbError(f"continuity must be a number from 0 to 1000, not {continuity!r}.")
    if reference is None and not continuity and not sight_line:
        raise CledbError("There is nothing to choose by. Give a reference, or a continuity above 0.")
    if not (is_scalar(reference_error, u.deg) and 1e-3 * u.deg <= reference_error <= 180 * u.deg):
        raise CledbError(f"reference_error must be one angle, such as 20 * u.deg, not {reference_error!r}.")
