"""A plain helioprojective WCS, with a date and an observer, from any WCS, header or Map."""

import contextlib
import re
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io.fits import Header
from astropy.wcs import WCS
from sunpy.util.exceptions import SunpyMetadataWarning

from sunpy_cledb._coordinates._axis_keywords import astropy_wcs, invalid_wcs, standard_type, wcs_from_keywords
from sunpy_cledb._coordinates._dates import observation_time
from sunpy_cledb._coordinates._headers import Assume, Keywords, as_written, ignore, keywords
from sunpy_cledb._coordinates._observer import set_observer
from sunpy_cledb._coordinates._wrappers import AnyWCS, unsliced
from sunpy_cledb._exceptions import CledbError, warn

if TYPE_CHECKING:
    from sunpy.map import GenericMap

_LINEAR_KEY = re.compile(r"C(TYPE|UNIT|RPIX|RVAL|DELT|ROTA)\d|(PC|CD)\d_\d")
#: One unit as it was given, or a micron, a nanometre or an ångström once wcslib has made it metres.
_UNIT_STEPS = (1, 1e-6, 1e-9, 1e-10)


def celestial_wcs(
    source: "AnyWCS | Header | GenericMap", meta: Keywords | None = None, assume: Assume = warn
) -> WCS:
    """
    Return a new WCS of the sky axes alone, longitude first, in degrees, with an observer.

    ``source`` is a WCS, a header or a Map. ``meta`` supplies keywords that a WCS lacks, and
    ``assume`` is told of anything that had to be assumed.
    """
    keys = keywords(meta)
    if is_map(source):
        keys = keywords(source.meta) | keys
        wcs = as_header_means(map_wcs(source), keys, assume)
        wcs.array_shape = source.data.shape
    elif hasattr(source, "keys"):
        keys = keywords(source) | keys
        wcs = wcs_from_keywords(keys, assume)
        sizes = [keys.get(f"NAXIS{axis + 1}") for axis in range(wcs.naxis)]
        wcs.pixel_shape = sizes if all(sizes) else None
    elif not hasattr(source, "pixel_n_dim"):
        raise TypeError(f"Expected a WCS, a FITS header or a sunpy Map, not {type(source).__name__}.")
    elif not isinstance(wcs := unsliced(source)[0], WCS):
        raise CledbError("The WCS is not built on a FITS WCS. Give an astropy.wcs.WCS.")
    sky = _sky_axes(wcs)
    set_observer(sky, wcs, keys, assume)
    sky.wcs.set()
    return sky


def is_map(item: object) -> bool:
    """Tell whether ``item`` is a sunpy Map, without importing sunpy.map or asking it for an observer."""
    return hasattr(type(item), "observer_coordinate")


def map_wcs(image: "GenericMap") -> WCS:
    """Return a Map's WCS without the date and observer that sunpy invents where there are none."""
    keys = keywords(image.meta)
    if type(image).__name__ == "GenericMap" or observation_time(keys) is None:
        # Where FITS and sunpy differ on a default, a Map means what sunpy draws.
        middle = {f"CRPIX{axis}": (size + 1) / 2 for axis, size in enumerate(image.data.shape[::-1], 1)}
        return wcs_from_keywords(middle | keys, ignore)
    # An instrument's own Map class knows its header's faults.
    with warnings.catch_warnings(action="ignore", category=SunpyMetadataWarning):
        return image.wcs.deepcopy()


def as_header_means(wcs: WCS, keys: Keywords, assume: Assume) -> WCS:
    """
    Return ``wcs``, or a corrected copy if it is astropy's reading of the header ``keys``.

    A WCS that differs from the header was made or changed on purpose, and stands.
    """
    notes: list[str] = []
    sizes = {f"NAXIS{axis}": size for axis, size in enumerate(wcs.pixel_shape or (), 1)}
    if "XCEN" not in keys and "YCEN" not in keys:
        # astropy and sunpy each have a default of their own, and the WCS shows which it was.
        keys = {**{f"CRPIX{axis}": pixel for axis, pixel in enumerate(wcs.wcs.crpix, 1)}, **keys}
    result = None
    # A header that makes no WCS is not the one that this WCS came from.
    with contextlib.suppress(ValueError):
        meant = wcs_from_keywords({**keys, **sizes}, notes.append)
        if _same_axes(wcs, meant):
            result = wcs
        elif wcs.naxis == meant.naxis and any(
            _same_axes(wcs, _as_astropy_reads(cards)) for cards in (keys, as_written(keys))
        ):
            result = _with_axes_of(meant, wcs)
    if result is None:
        _check_spectral_step(wcs, assume)
        return wcs
    for note in notes:
        assume(note)
    return result


def _as_astropy_reads(keys: Keywords) -> WCS:
    return astropy_wcs({name: value for name, value in keys.items() if _LINEAR_KEY.fullmatch(name)})


def _same_axes(first: WCS, second: WCS) -> bool:
    if first.naxis != second.naxis:
        return False
    # Setting up a WCS changes its units, and the caller's must stay as it is.
    a, b = first.deepcopy().wcs, second.wcs
    a.set()
    ours, theirs = ([x.crpix, x.crval, *(x.get_cdelt()[:, None] * x.get_pc())] for x in (a, b))
    same_types = [*map(str.upper, a.ctype)] == [*map(str.upper, b.ctype)]
    return same_types and np.allclose(ours, theirs, rtol=1e-9, atol=1e-20)


def _with_axes_of(source: WCS, wcs: WCS) -> WCS:
    """Return ``wcs``, with its date and observer, on the axes of ``source``."""
    result = wcs.deepcopy()
    inner = result.wcs
    if inner.has_cd():
        del inner.cd
    if inner.has_crota():
        del inner.crota
    inner.pc, inner.cdelt = source.wcs.get_pc(), source.wcs.get_cdelt()
    inner.ctype, inner.cunit = list(source.wcs.ctype), list(source.wcs.cunit)
    inner.crpix, inner.crval = source.wcs.crpix, source.wcs.crval
    inner.lonpole, inner.latpole = source.wcs.lonpole, source.wcs.latpole
    return result


def _check_spectral_step(wcs: WCS, assume: Assume) -> None:
    """Catch the step of one unit that astropy gives an axis that a CD matrix leaves out."""
    if wcs.wcs.has_pc() or not wcs.wcs.has_cd():
        return
    for axis, (kind, step) in enumerate(zip(wcs.wcs.ctype, wcs.wcs.cd.diagonal(), strict=True), 1):
        if kind in ("WAVE", "AWAV") and np.isclose(step, _UNIT_STEPS, atol=0).any():
            assume(
                f"The spectral step is exactly one unit, as astropy sets it if CD{axis}_{axis} is missing. "
                f"If CDELT{axis} has the true step, copy it to CD{axis}_{axis}."
            )


def check_solar(wcs: WCS) -> None:
    """Set up a FITS WCS that is ours to change, and raise unless it is valid and helioprojective."""
    for axis, kind in enumerate(wcs.wcs.ctype):
        if kind.upper().startswith("SOLAR") and not str(wcs.wcs.cunit[axis]):
            wcs.wcs.cunit[axis] = "arcsec"
        if kind != standard_type(kind):
            wcs.wcs.ctype[axis] = standard_type(kind)
            wcs.wcs.lonpole = np.nan if kind.upper().startswith("SOLAR") else wcs.wcs.lonpole
    try:
        wcs.wcs.set()
    except ValueError as error:
        raise invalid_wcs(error) from None
    if wcs.wcs.lngtyp != "HPLN":
        raise not_solar(wcs.wcs.ctype)


def not_solar(axes: Iterable[str]) -> CledbError:
    """Return the error for a WCS with these axes."""
    return CledbError(
        f"The WCS is not helioprojective: its axes are {', '.join(name or 'unnamed' for name in axes)}. "
        "Give solar coordinates, with CTYPE HPLN-TAN and HPLT-TAN."
    )


def _sky_axes(wcs: WCS) -> WCS:
    check_solar(wcs)
    axes = [wcs.wcs.lng, wcs.wcs.lat]
    # Built afresh, since WCS.sub refuses a raster whose time axis is coupled to the sky.
    matrix = (wcs.wcs.get_cdelt()[:, None] * wcs.wcs.get_pc())[np.ix_(axes, axes)]
    from_cd = wcs.wcs.has_cd() and not wcs.wcs.has_pc()
    scale = np.hypot(*matrix.T) if from_cd else wcs.wcs.get_cdelt()[axes]
    sky = WCS(naxis=2)
    sky.wcs.ctype = [wcs.wcs.ctype[axis] for axis in axes]
    sky.wcs.cunit = ["deg", "deg"]
    to_degrees = np.array([wcs.wcs.cunit[axis].to(u.deg) for axis in axes])
    sky.wcs.crpix, sky.wcs.crval = wcs.wcs.crpix[axes], wcs.wcs.crval[axes] * to_degrees
    sky.wcs.cdelt, sky.wcs.pc = scale * to_degrees, matrix / scale[:, None]
    sky.wcs.lonpole, sky.wcs.latpole = wcs.wcs.lonpole, wcs.wcs.latpole
    parameters = [(axes.index(i - 1) + 1, m, value) for i, m, value in wcs.wcs.get_pv() if i - 1 in axes]
    if parameters:
        sky.wcs.set_pv(parameters)
    if wcs.pixel_shape is not None and len(wcs.pixel_shape) > max(axes):
        sky.pixel_shape = [wcs.pixel_shape[axis] for axis in axes]
    return sky


def limb_wcs(
    shape: tuple[int, int],
    scale: u.Quantity | None = None,
    centre: u.Quantity = (0, 0) * u.arcsec,
    roll: u.Quantity = 0 * u.deg,
) -> WCS:
    """
    Return a view from Earth of (y, x) ``shape`` pixels, for demonstrations and tests.

    ``scale`` is the angle across a pixel; by default the longer side spans 3000″. ``centre`` is
    the (x, y) of the middle, and ``roll`` the angle from solar west toward north of the x axis.
    """
    step = 3000 / max(shape) if scale is None else scale.to_value(u.arcsec, [(u.arcsec / u.pix, u.arcsec)])
    x, y = u.Quantity(centre).to_value(u.arcsec)
    cos, sin = np.cos(roll).value, np.sin(roll).value
    header = {
        "NAXIS1": shape[1], "CTYPE1": "HPLN-TAN", "CUNIT1": "arcsec", "CRPIX1": (shape[1] + 1) / 2,
        "NAXIS2": shape[0], "CTYPE2": "HPLT-TAN", "CUNIT2": "arcsec", "CRPIX2": (shape[0] + 1) / 2,
        "CRVAL1": x, "CRVAL2": y, "CDELT1": step, "CDELT2": step,
        "PC1_1": cos, "PC1_2": -sin, "PC2_1": sin, "PC2_2": cos,
        "DATE-OBS": "2024-04-08T18:00:00", "DSUN_OBS": 1.49823e11, "HGLN_OBS": 0.0, "HGLT_OBS": -6.1,
    }  # fmt: skip
    return celestial_wcs(header)
