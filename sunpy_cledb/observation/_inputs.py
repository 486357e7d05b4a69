"""Turn what the caller gives for one line into a checked, lazy source."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c, k_B
from astropy.nddata import NDData
from astropy.wcs import WCS

from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb._geometry import celestial_wcs, map_wcs, sky_direction, sky_pixels
from sunpy_cledb._headers import keywords, number, unit_name
from sunpy_cledb._limits import MAX_LINES, check_limit
from sunpy_cledb.atomic import LINES, Line, identify_line
from sunpy_cledb.atomic._lines import find_line
from sunpy_cledb.observation._arrays import Store, is_dask, sample_regions
from sunpy_cledb.observation._axes import Layout, find_layout
from sunpy_cledb.observation._dkist import is_dataset, to_cube
from sunpy_cledb.observation._frame import OUR_FRAME, Frame
from sunpy_cledb.observation._noise import FALLBACK_ERROR, NoiseModel
from sunpy_cledb.observation._resampling import on_grid
from sunpy_cledb.observation._sources import ASSUMED_WIDTH_ERROR, LineSource, Part
from sunpy_cledb.observation._units import Intensity

_STOKES = "IQUV"
_ERROR_POWERS = {"std": 1.0, "var": 0.5, "ivar": -0.5}
_TYPICAL_TURBULENCE = 20 * u.km / u.s
_NOISE_SAMPLE = 2**16
Assume = Callable[[str], None]


@dataclass(frozen=True)
class Channel:
    """What is known of one line, besides its pixels."""

    line: Line
    #: What messages call it.
    label: str
    intensity: Intensity
    #: Ascending, in air, in nm. None for line-integrated data.
    wavelengths: np.ndarray | None
    instrument_fwhm: float
    continuum_subtracted: bool
    calibration_error: float
    polarization_error: float
    width_assumed: bool
    #: Ranges of wavelength that the instrument's reader knows to be spoilt by other lines.
    blends: tuple[tuple[float, float], ...]
    assumptions: tuple[str, ...]

    @property
    def unit(self) -> u.UnitBase:
        """The unit of the line-integrated Stokes parameters."""
        return self.intensity.unit if self.wavelengths is None else self.intensity.unit * u.nm


def split_lines(inputs: Any) -> list[tuple[Any, Any]]:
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


def _is_stokes_set(item: Mapping[Any, Any]) -> bool:
    return any(_plane_name(key) in (*_STOKES, "FWHM") for key in item)


def _plane_name(key: Any) -> str:
    return str(key).upper().removeprefix("STOKES").strip(" _")


def _planes_and_keywords(item: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    planes = {_plane_name(key): x for key, x in item.items()} if isinstance(item, Mapping) else {"": item}
    width = planes.pop("FWHM", None)
    planes = {name: _as_cube(planes[name]) for name in sorted(planes)}
    keys: dict[str, Any] = {}
    for cube in planes.values():
        keys = keywords(cube.meta) | keys
    if width is not None:
        keys["FWHM"] = width
    return planes, keys


def describe_line(item: Any) -> tuple[Channel, LineSource, WCS, dict[str, Any]]:
    """Check one line's input without warning of what it lacks, and return its keywords too."""
    planes, keys = _planes_and_keywords(item)
    return *_open(planes, keys, None, lambda _: None), keys


def open_line(named: Any, item: Any, position: int) -> tuple[Channel, LineSource, WCS]:
    """Check one line's input, and say in any error which it was."""
    planes, keys = _planes_and_keywords(item)
    label = str(keys.get("FILENAME") or named or f"Input {position + 1}")
    notes: list[str] = []

    def assume(message: str) -> None:
        if message not in notes:
            notes.append(message)
            warn(f"{label}: {message}")

    try:
        channel, source, wcs = _open(planes, keys, named, assume)
    except CledbError as error:
        raise CledbError(f"{label}: {error}") from None
    notes[:0] = channel.assumptions
    name = channel.line.name
    label = f"{name} ({label})" if "FILENAME" in keys else name
    return replace(channel, label=label, assumptions=tuple(f"{name}: {note}" for note in notes)), source, wcs


def _as_cube(item: Any) -> Any:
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
            f"Give each line as an NDCube, a dkist Dataset, a Map or a dict of Maps, not as {type(item).__name__}."
        )
    return item


def _open(
    planes: dict[str, Any], keys: dict[str, Any], named: Any, assume: Assume
) -> tuple[Channel, LineSource, WCS]:
    if unknown := [name for name in planes if name not in ("", *_STOKES)]:
        raise CledbError(
            f"{unknown[0]!r} is not a Stokes parameter. Use the keys I, Q, U and V, and perhaps FWHM."
        )
    layouts = {name: layout_of(cube, keys, assume) for name, cube in planes.items()}
    stokes = {name: (_STOKES.index(name),) if name else x.stokes or (0,) for name, x in layouts.items()}
    present = {index for indices in stokes.values() for index in indices}
    if 0 not in present:
        raise CledbError("There is no Stokes I, which every measurement needs. Include it.")
    first, layout = next(iter(planes.values())), next(iter(layouts.values()))
    intensity = Intensity.of(unit_of(first), keys)
    parts = tuple(_part(planes[name], layouts[name], stokes[name], intensity, assume) for name in planes)
    for name, part in zip(planes, parts, strict=True):
        _check_same_grid(name, part, layouts[name], layout)

    line = _line(named, keys, layout.wavelengths)
    if present & {1, 2} and "POLCCONV" not in keys:
        assume(
            f"There is no POLCCONV, so the frame of Q and U is taken to be {OUR_FRAME}: +Q along solar north, "
            "and +U at 45° toward east."
        )
    source = LineSource(parts, Frame.from_keywords(keys))
    stated = keys.get("ASSUMED", [])
    notes = [stated] if isinstance(stated, str) else list(map(str, stated))
    instrument_fwhm = _nanometres(keys.get("FILTFWHM", 0.0), "FILTFWHM", line)
    wavelengths = (
        layout.wavelengths if layout.wavelengths is not None and layout.wavelengths.size > 1 else None
    )
    if wavelengths is None:
        source = _with_width(source, keys.get("FWHM"), first, layout, line)
        if 3 in present and "FWHM" not in keys:
            source = _with_typical_width(source, line, instrument_fwhm, assume)
        source = _with_noise(source, assume)
    else:
        order = _ascending(wavelengths)
        wavelengths = wavelengths[order]
        source = replace(source, order=order, n_wavelengths=wavelengths.size)
        if not all(part.uncertainty for part in parts):
            message = "There are no uncertainties, so the noise is estimated from each spectrum's continuum."
            # Some instruments never give errors, and a warning would leave their users nothing to do.
            (notes.append if keys.get("ERRORS") == "from fit" else assume)(message)
    channel = Channel(
        line=line,
        label=line.name,
        intensity=intensity,
        wavelengths=wavelengths,
        instrument_fwhm=instrument_fwhm,
        continuum_subtracted=str(keys.get("CONTSUB")).upper() in ("TRUE", "T", "1", "YES"),
        calibration_error=_fraction(keys, "CALERROR"),
        polarization_error=_fraction(keys, "POLERROR"),
        width_assumed=source.width_assumed,
        blends=tuple(keys.get("BLENDS", ())),
        assumptions=tuple(notes),
    )
    return channel, source, layout.sky


def _is_map(cube: Any) -> bool:
    return hasattr(cube, "observer_coordinate")


def layout_of(cube: Any, keys: Mapping[str, Any], assume: Assume) -> Layout:
    """Return the axes of an NDCube or a Map."""
    wcs = map_wcs(cube) if _is_map(cube) else cube.wcs
    if wcs is None:
        raise CledbError("There is no WCS. Give the data as an NDCube with a helioprojective WCS.")
    if np.dtype(cube.data.dtype).kind not in "fiu":
        raise CledbError(f"The data are of type {cube.data.dtype}. Give real numbers.")
    return find_layout(wcs, tuple(cube.data.shape), keys, assume)


def unit_of(cube: Any) -> u.UnitBase | None:
    """Return a cube's unit. A Map's is read from BUNIT instead, since sunpy knows fewer spellings."""
    return None if _is_map(cube) and "bunit" in cube.meta else cube.unit


def _store(array: Any, cube: Any, layout: Layout, what: str) -> Store:
    """Wrap a mask or an uncertainty, which may be given for fewer axes than the data have."""
    shape = tuple(cube.data.shape)
    array = array if hasattr(array, "shape") else np.asarray(array)
    if tuple(array.shape) != shape:
        try:
            array = np.broadcast_to(array if is_dask(array) else np.asarray(array), shape)
        except ValueError:
            raise CledbError(
                f"The {what} has shape {array.shape}, and the data {shape}. Make them agree."
            ) from None
    return Store.of(array, layout.axes)


def plain_part(cube: Any, layout: Layout) -> Part:
    """Return the values and the mask of an image."""
    masked = cube.mask is not None and (np.ndim(cube.mask) > 0 or bool(cube.mask))
    return Part(
        Store.of(cube.data, layout.axes),
        (0,),
        mask=_store(cube.mask, cube, layout, "mask") if masked else None,
    )


def _part(cube: Any, layout: Layout, stokes: tuple[int, ...], intensity: Intensity, assume: Assume) -> Part:
    if len(layout.stokes or (0,)) != len(stokes):
        raise CledbError(
            "A member of a dict of Stokes parameters has a Stokes axis. Give that cube by itself."
        )
    own = Intensity.of(unit_of(cube), keywords(cube.meta))
    if own.unknown != intensity.unknown or not own.unit.is_equivalent(intensity.unit):
        raise CledbError(
            f"Stokes {_STOKES[stokes[0]]} is in {own}, and I in {intensity}. Give all in one unit, not divided by I."
        )
    part = replace(plain_part(cube, layout), stokes=stokes, scale=own.unit.to(intensity.unit))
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
    store = _store(uncertainty.array, cube, layout, "uncertainty")
    return replace(part, uncertainty=store, error_power=power, error_scale=unit.to(intensity.unit))


def _check_same_grid(name: str, part: Part, layout: Layout, first: Layout) -> None:
    if layout is first:
        return
    probe = LineSource((part,), Frame())
    same_sky = on_grid(probe, layout.sky, first.sky, first.sky.array_shape) is probe
    a, b = (
        np.zeros(1) if x.wavelengths is None or x.wavelengths.size == 1 else x.wavelengths
        for x in (layout, first)
    )
    if not (same_sky and a.shape == b.shape and np.allclose(a, b, rtol=1e-8)):
        raise CledbError(
            f"Stokes {name} differs from I in shape, pointing or wavelengths. Put both on one grid."
        )


def _line(named: Any, keys: Mapping[str, Any], wavelengths: np.ndarray | None) -> Line:
    if named is not None:
        # The cube's own Line, perhaps one that we do not ship, may be the one that the name means.
        own = keys.get("LINE")
        return own if isinstance(own, Line) and own.name == named else identify_line(named)
    wavelength = _keyword_wavelength(keys)
    if "LINE" in keys:
        line = identify_line(keys["LINE"])
        other = None if wavelength is None else find_line(wavelength, [line, *LINES.values()])
        if other is not None and other.name != line.name and line.name in LINES:
            raise CledbError(
                f"LINE is {line.name}, but WAVELNTH is that of {other.name}. Correct one of them."
            )
        return line
    if wavelength is not None:
        return identify_line(wavelength)
    if wavelengths is None:
        raise CledbError(
            "Nothing says which line this is. Set WAVELNTH and WAVEUNIT, or LINE (such as 'Fe XIII 1074'), "
            "in its header or meta."
        )
    low, high = wavelengths.min(), wavelengths.max()
    inside = [line for line in LINES.values() if low <= line.wavelength.to_value(u.nm) <= high]
    if len(inside) > 1:
        raise CledbError(f"The spectra hold {' and '.join(x.name for x in inside)}. Give the cube once for each, "
                         "in a dict by the line's name.")  # fmt: skip
    line = inside[0] if inside else find_line((low + high) / 2 * u.nm, LINES.values())
    if line is None:
        raise CledbError(
            f"The wavelengths run from {low:.6g} to {high:.6g} nm, where there is no known line "
            f"({', '.join(LINES)}). Check the unit of the spectral axis, or set LINE."
        )
    return line


def _keyword_wavelength(keys: Mapping[str, Any]) -> Any:
    value, unit = keys.get("WAVELNTH"), keys.get("WAVEUNIT")
    if value is None or isinstance(value, u.Quantity):
        return value
    try:
        amount = float(value)
    except (TypeError, ValueError):
        return str(value)
    if unit is None:
        # Nanometres, ångströms and microns are told apart by which of them makes a known line.
        return amount * u.m if amount < 1e-4 else amount
    try:
        exponent = str(unit).lstrip("+-").replace(".", "", 1).isdigit()
        return (amount * (10.0 ** float(unit) * u.m if exponent else u.Unit(unit_name(str(unit))))).to(u.nm)
    except (ValueError, TypeError, OverflowError):
        raise CledbError(
            f"WAVEUNIT is {unit!r}. Give a power of ten of the metre, such as -9, or a unit's name."
        ) from None


def _fraction(keys: Mapping[str, Any], name: str) -> float:
    value = number(keys, name) or 0.0
    if not 0 <= value < 1:
        raise CledbError(f"{name} is {value:g}. Give a fraction from 0 to 1, such as 0.05 for 5 %.")
    return value


def _to_nanometres(unit: u.UnitBase | None, name: str, line: Line) -> float:
    """Return the factor for a width, which may be a Doppler velocity. A bare number is in nm."""
    if unit is None or unit == u.one:
        return 1.0
    if unit.is_equivalent(u.km / u.s):
        return float((unit * line.wavelength / c).to_value(u.nm))
    if not unit.is_equivalent(u.nm):
        raise CledbError(f"{name} is in {unit}. Give it as a wavelength or a velocity.")
    return float(unit.to(u.nm))


def _nanometres(width: Any, name: str, line: Line) -> float:
    value = number({name: getattr(width, "value", width)}, name) or 0.0
    if value < 0:
        raise CledbError(f"{name} is {width}. Give a width that is not negative.")
    return value * _to_nanometres(getattr(width, "unit", None), name, line)


def _ascending(wavelengths: np.ndarray) -> np.ndarray | slice:
    steps = np.diff(wavelengths)
    if not np.isfinite(wavelengths).all() or np.unique(wavelengths).size < wavelengths.size:
        raise CledbError("Some wavelengths are repeated or not finite. Average or drop those samples.")
    if (steps > 0).all() or (steps < 0).all():
        return slice(None, None, 1 if steps[0] > 0 else -1)
    return np.argsort(wavelengths)


def _with_width(source: LineSource, width: Any, cube: Any, layout: Layout, line: Line) -> LineSource:
    if width is None:
        return source
    array = width.data if isinstance(width, NDData) else getattr(width, "value", width)
    if not np.ndim(array):
        return replace(source, width_scale=_nanometres(width, "FWHM", line))
    unit = (
        Intensity.of(unit_of(width), keywords(width.meta)).unit
        if isinstance(width, NDData)
        else getattr(width, "unit", None)
    )
    store = _width_store(array if hasattr(array, "shape") else np.asarray(array), cube, layout, source.shape)
    return replace(source, width=store, width_scale=_to_nanometres(unit, "FWHM", line))


def _width_store(array: Any, cube: Any, layout: Layout, shape: tuple[int, int]) -> Store:
    """Match a map of widths, whose axes are in the order of the cube's, to the pixels."""
    y, x = layout.axes[2:]
    if len(array.shape) == 2:
        store = Store.of(
            array, (None, None, 1, 0) if y is not None and x is not None and x < y else (None, None, 0, 1)
        )
        if (store.region[0].stop, store.region[1].stop) == shape:
            return store
    if 1 in shape and np.prod(array.shape) == np.prod(shape):
        return Store.of(np.reshape(array, shape), (None, None, 0, 1))
    # Slicing or rebinning a cube leaves its meta alone, so the map may still be on the WCS beneath.
    base = cube.wcs.low_level_wcs
    while not isinstance(base, WCS) and hasattr(base, "_wcs"):
        base = getattr(base._wcs, "low_level_wcs", base._wcs)
    if isinstance(base, WCS) and base is not cube.wcs and len(array.shape) == 2:
        original = celestial_wcs(base, keywords(cube.meta), lambda _: None)
        image = np.asarray(array, float).T if base.wcs.lng > base.wcs.lat else np.asarray(array, float)
        if original.array_shape in (None, image.shape):
            from scipy.ndimage import map_coordinates

            found = np.round(sky_pixels(original, sky_direction(layout.sky, *np.indices(shape))), 4)
            # Linear interpolation would let a NaN spoil its neighbours even where they weigh nothing.
            order = int((found % 1 != 0).any())
            return Store.of(map_coordinates(image, found, order=order, cval=np.nan), (None, None, 0, 1))
    raise CledbError(
        f"FWHM has shape {tuple(array.shape)}, and the image {shape}. Give one width, or one for each pixel."
    )


def _with_typical_width(source: LineSource, line: Line, instrument_fwhm: float, assume: Assume) -> LineSource:
    temperature = 1e6 * u.K if line.temperature is None else line.temperature
    speed = np.sqrt(2 * k_B * temperature / (line._mass * u.u) + _TYPICAL_TURBULENCE**2)
    width = float(
        np.hypot((2 * np.sqrt(np.log(2)) * speed / c * line.wavelength).to_value(u.nm), instrument_fwhm)
    )
    assume(
        f"There is no FWHM, which line-integrated V needs to give a field strength. A typical {width:.3f} nm "
        f"is assumed, and {ASSUMED_WIDTH_ERROR:.0%} is added to the error of V."
    )
    return replace(source, width_scale=width, width_assumed=True)


def _with_noise(source: LineSource, assume: Assume) -> LineSource:
    if all(part.uncertainty for part in source.parts):
        return source
    # The same strips whatever the kind of array, so that Dask and NumPy give one answer.
    edges = np.arange(source.shape[0] + 1), np.array([0, source.shape[1]])
    regions = sample_regions(edges, _NOISE_SAMPLE)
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
