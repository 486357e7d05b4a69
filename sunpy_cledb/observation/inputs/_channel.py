"""Turn what the caller gives for one line into a checked, lazy source."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.wcs import WCS
from numpy.typing import ArrayLike

from sunpy_cledb._coordinates import (
    Assume,
    Keywords,
    PolarizationFrame,
    ignore,
    is_map,
    keywords,
    map_wcs,
    number,
)
from sunpy_cledb._exceptions import CledbError, naming, warn
from sunpy_cledb._utils.constants import OUR_FRAME
from sunpy_cledb._utils.limits import MAX_LINES, check_limit
from sunpy_cledb._utils.noise import FALLBACK_ERROR, NoiseModel
from sunpy_cledb._utils.quantities import as_fraction
from sunpy_cledb._utils.regions import row_edges, sample_regions
from sunpy_cledb.atomic import Line
from sunpy_cledb.database import LineLike
from sunpy_cledb.instruments import REPORT, Report
from sunpy_cledb.instruments.dkist import is_dataset, to_cube
from sunpy_cledb.observation.inputs._axes import CubeAxes, find_axes, tabulated_wavelengths
from sunpy_cledb.observation.inputs._identity import which_line
from sunpy_cledb.observation.inputs._units import Intensity, unit_of
from sunpy_cledb.observation.inputs._widths import check_width, nanometres, with_typical_width, with_width
from sunpy_cledb.observation.sources._arrays import Store, broadcast_like, is_dask
from sunpy_cledb.observation.sources._resampling import on_grid
from sunpy_cledb.observation.sources._sources import LineSource, Part, arrays_of

_STOKES = "IQUV"
_ERROR_POWERS = {"std": 1.0, "var": 0.5, "ivar": -0.5}
_SAMPLE = 2**16
_FEWEST_TO_JUDGE = 16


@dataclass(frozen=True)
class Channel:
    """What is known of one line, besides its pixels."""

    line: Line
    #: What messages call it.
    label: str
    #: The Stokes parameters that were given, such as "IQU".
    stokes: str
    intensity: Intensity
    #: Ascending, in air, in nm. None for line-integrated data.
    wavelengths: np.ndarray | None
    instrument_fwhm: float
    continuum_subtracted: bool
    calibration_error: float
    polarization_error: float
    width_assumed: bool
    assumptions: tuple[str, ...]
    instrument: str | None
    observatory: str | None
    report: Report

    @property
    def unit(self) -> u.UnitBase:
        """The unit of the line-integrated Stokes parameters."""
        return self.intensity.unit if self.wavelengths is None else self.intensity.unit * u.nm


def split_lines(inputs: object) -> list[tuple[LineLike | None, object]]:
    """Return (the line, if the caller named it, and its data) for each line."""
    if isinstance(inputs, Mapping) and not _is_stokes_set(inputs):
        entries = list(inputs.items())
    elif isinstance(inputs, NDData | Mapping | str | np.ndarray) or not isinstance(inputs, Iterable):
        entries = [(None, inputs)]
    else:
        entries = [(None, item) for item in inputs]
    if not entries:
        raise CledbError("There are no lines. Give an NDCube, or a dict of Maps, for each.")
    check_limit(len(entries), MAX_LINES, "lines", "Give each line once.")
    return entries


def _is_stokes_set(item: Mapping[str, object]) -> bool:
    return any(_plane_name(key) in (*_STOKES, "FWHM") for key in item)


def _plane_name(key: object) -> str:
    return str(key).upper().removeprefix("STOKES").strip(" _")


def _planes_and_keywords(item: object) -> tuple[dict[str, NDData], dict[str, Any]]:
    given = {_plane_name(key): x for key, x in item.items()} if isinstance(item, Mapping) else {"": item}
    width = given.pop("FWHM", None)
    planes = {name: _as_cube(given[name]) for name in sorted(given)}
    keys: dict[str, Any] = {}
    for cube in planes.values():
        keys = keywords(cube.meta) | keys
    if width is not None:
        keys["FWHM"] = width
    return planes, keys


def describe_line(
    item: object, assume: Assume | None = None
) -> tuple[Channel, LineSource, WCS, dict[str, Any]]:
    """Check one line's input without warning of what it lacks, and return its keywords too."""
    planes, keys = _planes_and_keywords(item)
    if assume and planes:
        # Only doubts about the coordinates, which the returned WCS no longer shows.
        axes_of(next(iter(planes.values())), keys, assume)
    return *_open(planes, keys, None, ignore), keys


def open_line(named: LineLike | None, item: object, position: int) -> tuple[Channel, LineSource, WCS]:
    """Check one line's input, and say in any error which it was."""
    planes, keys = _planes_and_keywords(item)
    label = str(keys.get("FILENAME") or (f"Input {position + 1}" if named is None else named))
    notes: list[str] = []

    def assume(message: str) -> None:
        if message not in notes:
            notes.append(message)
            warn(f"{label}: {message}")

    with naming(label):
        channel, source, wcs = _open(planes, keys, named, assume)
    notes[:0] = channel.assumptions
    name = channel.line.name
    label = f"{name} ({label})" if "FILENAME" in keys else name
    return replace(channel, label=label, assumptions=tuple(f"{name}: {note}" for note in notes)), source, wcs


def _as_cube(item: object) -> NDData:
    if isinstance(item, str | os.PathLike):
        raise TypeError(
            f"Observation takes data, not the name of a file. Use sunpy_cledb.read({str(item)!r})."
        )
    if is_dataset(item):
        return to_cube(item)
    if isinstance(item, np.ndarray):
        raise CledbError("A bare array has no WCS. Wrap it in an NDCube with a helioprojective WCS.")
    if not isinstance(item, NDData):
        raise TypeError(
            f"Give each line as an NDCube, a Dataset, a Map or a dict of Maps, not {type(item).__name__}."
        )
    return item


def _open(
    planes: dict[str, NDData], keys: Keywords, named: LineLike | None, assume: Assume
) -> tuple[Channel, LineSource, WCS]:
    if unknown := [name for name in planes if name not in ("", *_STOKES)]:
        raise CledbError(
            f"{unknown[0]!r} is not a Stokes parameter. Use the keys I, Q, U and V, and perhaps FWHM."
        )
    axes_by_plane = {name: axes_of(cube, keys, assume) for name, cube in planes.items()}
    stokes = {name: (_STOKES.index(name),) if name else x.stokes or (0,) for name, x in axes_by_plane.items()}
    present = {index for indices in stokes.values() for index in indices}
    if 0 not in present:
        raise CledbError("There is no Stokes I, which every measurement needs. Include it.")
    first, axes = next(iter(planes.values())), next(iter(axes_by_plane.values()))
    intensity = Intensity.of(unit_of(first), keys)
    parts = tuple(
        _part(planes[name], axes_by_plane[name], stokes[name], intensity, assume) for name in planes
    )
    for name, part in zip(planes, parts, strict=True):
        _check_same_grid(name, part, axes_by_plane[name], axes)

    line = which_line(named, keys, axes.wavelengths)
    if present & {1, 2} and "POLCCONV" not in keys:
        assume(
            f"There is no POLCCONV, so the frame of Q and U is taken to be {OUR_FRAME}: +Q along solar "
            "north, and +U at 45° toward east."
        )
    source = LineSource(parts, PolarizationFrame.from_keywords(keys))
    report = keys[REPORT] if isinstance(keys.get(REPORT), Report) else Report()
    notes = list(report.notes)
    instrument_fwhm = nanometres(keys.get("FILTFWHM", 0.0), "FILTFWHM", line)
    wavelengths = axes.wavelengths if axes.wavelengths is not None and axes.wavelengths.size > 1 else None
    if wavelengths is None:
        if intensity.is_spectral:
            assume(
                f"The unit, {intensity}, is that of a spectrum, but there is one wavelength at most. The "
                "data are taken to be integrated over the line; if they are not, the results are wrong."
            )
        source = with_width(source, keys.get("FWHM"), first, axes, line)
        if 3 in present and "FWHM" in keys:
            check_width(source, line, assume)
        elif 3 in present:
            source = with_typical_width(source, line, instrument_fwhm, assume)
        source = _with_noise(source, assume)
        if report.velocity is not None:
            source = replace(source, velocity=Store.of(report.velocity, (0, None, 1, 2)))
    else:
        order = _ascending(wavelengths)
        wavelengths = wavelengths[order]
        source = replace(source, order=order, n_wavelengths=wavelengths.size)
        if not all(part.uncertainty for part in parts):
            message = "There are no uncertainties, so the noise is estimated from each spectrum's continuum."
            (notes.append if report.never_has_errors else assume)(message)
    _check_sample(source, assume)
    channel = Channel(
        line=line,
        label=line.name,
        stokes="".join(_STOKES[index] for index in sorted(present)),
        intensity=intensity,
        wavelengths=wavelengths,
        instrument_fwhm=instrument_fwhm,
        continuum_subtracted=str(keys.get("CONTSUB")).upper() in ("TRUE", "T", "1", "YES"),
        calibration_error=as_fraction(number(keys, "CALERROR") or 0.0, "CALERROR"),
        polarization_error=as_fraction(number(keys, "POLERROR") or 0.0, "POLERROR"),
        width_assumed=source.width_assumed,
        assumptions=tuple(notes),
        instrument=_first_text(keys, "INSTRUME"),
        observatory=_first_text(keys, "OBSRVTRY", "TELESCOP"),
        report=replace(report, velocity=None),
    )
    return channel, source, axes.sky


def _first_text(keys: Keywords, *names: str) -> str | None:
    return next((str(keys[name]) for name in names if name in keys), None)


def axes_of(cube: NDData, keys: Keywords, assume: Assume) -> CubeAxes:
    """Return the axes of an NDCube or a Map."""
    wcs = map_wcs(cube) if is_map(cube) else cube.wcs
    if wcs is None:
        raise CledbError("There is no WCS. Give the data as an NDCube with a helioprojective WCS.")
    if np.dtype(cube.data.dtype).kind not in "fiu":
        raise CledbError(f"The data are of type {cube.data.dtype}. Give real numbers.")
    listed = None if "WAVELENGTHS" in keys else tabulated_wavelengths(cube, keys, assume)
    keys = keys if listed is None else {**keys, "WAVELENGTHS": listed}
    return find_axes(wcs, tuple(cube.data.shape), keys, assume)


def _store(array: ArrayLike, cube: NDData, axes: CubeAxes, what: str) -> Store:
    return Store.of(broadcast_like(array, tuple(cube.data.shape), f"The {what}"), axes.in_array)


def plain_part(cube: NDData, axes: CubeAxes) -> Part:
    """Return the values and the mask of an image."""
    masked = cube.mask is not None and (np.ndim(cube.mask) > 0 or bool(cube.mask))
    return Part(
        Store.of(cube.data, axes.in_array),
        (0,),
        mask=_store(cube.mask, cube, axes, "mask") if masked else None,
    )


def _part(
    cube: NDData, axes: CubeAxes, stokes: tuple[int, ...], intensity: Intensity, assume: Assume
) -> Part:
    if len(axes.stokes or (0,)) != len(stokes):
        raise CledbError(
            "A member of a dict of Stokes parameters has a Stokes axis. Give that cube by itself."
        )
    own = Intensity.of(unit_of(cube), keywords(cube.meta))
    if own.unknown != intensity.unknown or not own.unit.is_equivalent(intensity.unit):
        raise CledbError(
            f"Stokes {_STOKES[stokes[0]]} is in {own}, and I in {intensity}. "
            "Give all in one unit, not divided by I."
        )
    part = replace(plain_part(cube, axes), stokes=stokes, scale=own.unit.to(intensity.unit))
    uncertainty = cube.uncertainty
    if uncertainty is None or uncertainty.array is None:
        return part
    kind = uncertainty.uncertainty_type
    if kind not in _ERROR_POWERS:
        assume("The uncertainty is of unknown type, and is taken to be a standard deviation.")
    power = _ERROR_POWERS.get(kind, 1.0)
    unit = own.unit if uncertainty.unit is None or own.unknown else uncertainty.unit**power
    if not unit.is_equivalent(intensity.unit):
        raise CledbError(f"The errors are in {unit}, and the data in {own}. Give both in one unit.")
    store = _store(uncertainty.array, cube, axes, "uncertainty")
    return replace(part, uncertainty=store, error_power=power, error_scale=unit.to(intensity.unit))


def _check_same_grid(name: str, part: Part, axes: CubeAxes, first: CubeAxes) -> None:
    if axes is first:
        return
    probe = LineSource((part,), PolarizationFrame())
    same_sky = on_grid(probe, axes.sky, first.sky, first.sky.array_shape) is probe
    a, b = (
        np.zeros(1) if x.wavelengths is None or x.wavelengths.size == 1 else x.wavelengths
        for x in (axes, first)
    )
    if not (same_sky and a.shape == b.shape and np.allclose(a, b, rtol=1e-8)):
        raise CledbError(
            f"Stokes {name} differs from I in shape, pointing or wavelengths. Put both on one grid."
        )


def _ascending(wavelengths: np.ndarray) -> np.ndarray | slice:
    steps = np.diff(wavelengths)
    if not np.isfinite(wavelengths).all() or np.unique(wavelengths).size < wavelengths.size:
        raise CledbError("Some wavelengths are repeated or not finite. Average or drop those samples.")
    if (steps > 0).all() or (steps < 0).all():
        return slice(None, None, 1 if steps[0] > 0 else -1)
    return np.argsort(wavelengths)


def _check_sample(source: LineSource, assume: Assume) -> None:
    """Warn where every pixel would be flagged, since a flag alone would not say why."""
    if np.prod(source.shape) < _FEWEST_TO_JUDGE or any(map(is_dask, arrays_of(source))):
        return
    regions = sample_regions(source.edges(), max(int(_SAMPLE // source.cost), _FEWEST_TO_JUDGE), strips=4)
    measured = False
    for region in regions:
        values, errors = source.window(region).read_as_given()
        known = np.isfinite(values[0])
        measured |= bool(known.any())
        if known.any() and (errors is None or source.noise or (errors[0][known] > 0).any()):
            return
    if measured:
        assume(
            "The errors of I are zero, negative or NaN. Such pixels are flagged: give true errors or none."
        )
    elif len(regions) == 1:
        assume("Every pixel of I is NaN or masked. Check the mask, and that the data have been downloaded.")


def _with_noise(source: LineSource, assume: Assume) -> LineSource:
    if all(part.uncertainty for part in source.parts):
        return source
    # The same strips whatever the kind of array, so that Dask and NumPy give one answer.
    regions = sample_regions(row_edges(source.shape), _SAMPLE)
    noise = NoiseModel.estimate([source.window(region).read_as_given()[0][:4, 0] for region in regions])
    how = (
        "estimated from the scatter between neighbouring pixels"
        if noise.levels.size
        else f"set to {FALLBACK_ERROR:.1%} of I"
    )
    assume(
        f"There are no uncertainties, so the errors are {how}. Give an ERROR extension or an uncertainty; "
        "NDCube.rebin drops it unless propagate_uncertainties=True."
    )
    return replace(source, noise=noise)
