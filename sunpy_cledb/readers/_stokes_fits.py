"""Plain Stokes FITS: one file for each line, with a helioprojective WCS and a STOKES axis."""

import gzip
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import InverseVariance, NDData, NDUncertainty, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS, FITSFixedWarning
from ndcube import NDCube

from sunpy_cledb._coordinates import (
    Keywords,
    ignore,
    keywords,
    linear_axis,
    number,
    regridded_wcs,
    spectral_axis,
    unit_name,
    wcs_from_keywords,
)
from sunpy_cledb._exceptions import CledbError, naming, warn
from sunpy_cledb._utils.files import PathLike, as_path, atomic_path, check_destination
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, check_limit
from sunpy_cledb._utils.quantities import unit_keyword
from sunpy_cledb.atomic import LINES, Line, vacuum_to_air
from sunpy_cledb.instruments import open_fits
from sunpy_cledb.observation import Channel, Intensity, broadcast_like, describe_line, parse_unit
from sunpy_cledb.readers._sections import FitsArray

#: Larger images stay in their file until they are needed.
LARGEST_LOADED = 2**25
_UNCERTAINTIES = {
    "ERROR": StdDevUncertainty, "ERRORS": StdDevUncertainty, "ERR": StdDevUncertainty,
    "SIGMA": StdDevUncertainty, "STDDEV": StdDevUncertainty, "UNCERT": StdDevUncertainty,
    "UNCERTAINTY": StdDevUncertainty, "VARIANCE": VarianceUncertainty, "VAR": VarianceUncertainty,
    "IVAR": InverseVariance,
}  # fmt: skip
_POWERS = {StdDevUncertainty: 1, VarianceUncertainty: 2, InverseVariance: -2}
_COMPANIONS = (*_UNCERTAINTIES, "MASK", "FWHM", "WAVELENGTHS")
# FITS keywords have at most eight letters.
_KIND_KEYWORD = "INTENSTY"


def recognises(hdul: fits.HDUList) -> bool:
    """Say whether the first image has a Stokes or a spectral axis, or names a line."""
    index = _main_image(hdul)
    keys = {} if index is None else _keys(hdul, index)
    axes = (str(kind).upper() for name, kind in keys.items() if name.startswith("CTYPE"))
    return (
        any(kind.startswith(("STOKES", "AWAV", "WAVE")) for kind in axes)
        or "WAVELNTH" in keys
        or "LINE" in keys
    )


def read_cube(path: PathLike) -> NDCube:
    """Read one line. The arrays of a large file are read from it later, piece by piece."""
    path = as_path(path)
    with naming(path), open_fits(path) as hdul:
        main = _main_image(hdul)
        if main is None:
            raise CledbError("The file holds no image. Put the Stokes parameters in its primary array.")
        keys = _keys(hdul, main)
        found = {_name(hdu): index for index, hdu in reversed(list(enumerate(hdul))) if _is_image(hdu)}
        with path.open("rb") as stream:
            is_packed = stream.read(6) != b"SIMPLE"

        def pixels(index: int) -> np.ndarray | FitsArray:
            return _pixels(None if is_packed else path, hdul, index)

        if "WAVELENGTHS" in found:
            listed = hdul[found["WAVELENGTHS"]]
            keys["WAVELENGTHS"] = np.ravel(listed.data).astype(float) * _unit(listed, u.nm)
        _untabulate(keys, hdul, main)
        # Observation reads the keywords again, and says what they leave in doubt.
        wcs = wcs_from_keywords(keys, ignore)
        data = pixels(main)
        if wcs.naxis < data.ndim:
            raise CledbError(
                f"Axis {data.ndim} of the data has no WCS. Set CTYPE{data.ndim}, such as 'STOKES'."
            )
        wcs.pixel_shape = (*data.shape[::-1], *[1] * (wcs.naxis - data.ndim))
        if _KIND_KEYWORD in keys:
            keys["INTENSITY"] = keys.pop(_KIND_KEYWORD)
        intensity = Intensity.of(None, keys)
        unit = None if intensity.unknown else intensity.unit
        if "FWHM" in found:
            keys["FWHM"] = _widths(pixels(found["FWHM"]), _unit(hdul[found["FWHM"]], u.nm))
        if "ION" in keys and "LINE" in keys and keys["LINE"] not in LINES and "RESTWAVE" in keys:
            keys["LINE"] = Line(str(keys["LINE"]), str(keys["ION"]), number(keys, "RESTWAVE") * u.nm)
        name = next((name for name in _UNCERTAINTIES if name in found), None)
        uncertainty = name and _uncertainty(
            hdul[found[name]], broadcast_like(pixels(found[name]), data.shape, name), unit
        )
        mask = broadcast_like(pixels(found["MASK"]), data.shape, "MASK") if "MASK" in found else None
    mask = mask != 0 if isinstance(mask, np.ndarray) else mask
    return NDCube(
        data, wcs, uncertainty=uncertainty, mask=mask, unit=unit, meta=keys | {"FILENAME": str(path)}
    )


def _name(hdu: fits.ImageHDU) -> str:
    return hdu.name.strip().upper()


def _is_image(hdu: fits.ImageHDU) -> bool:
    return bool(hdu.is_image and hdu.shape and all(hdu.shape))


def _main_image(hdul: fits.HDUList) -> int | None:
    return next((i for i, hdu in enumerate(hdul) if _is_image(hdu) and _name(hdu) not in _COMPANIONS), None)


def _keys(hdul: fits.HDUList, index: int) -> dict[str, Any]:
    # A tile-compressed image cannot be the primary, which may still hold its keywords.
    return keywords(hdul[0].header) | keywords(hdul[index].header)


def _pixels(path: Path | None, hdul: fits.HDUList, index: int) -> np.ndarray | FitsArray:
    hdu = hdul[index]
    size = np.prod(hdu.shape, dtype=float) * abs(hdu.header["BITPIX"]) / 8
    try:
        if path is not None:
            array = FitsArray(path, index, hdu)
            return array if size > LARGEST_LOADED and array.ndim > 1 else np.asarray(array)
        check_limit(size, MAX_BYTES_IN_MEMORY, "bytes", "Unpack the file first.")
        return np.array(hdu.data)
    except CledbError:
        raise
    except Exception as error:
        # Each of the codecs for tiles has errors of its own.
        raise CledbError(
            f"The pixels of HDU {index} are damaged ({error}). Download or write it again."
        ) from None


def _unit(hdu: fits.ImageHDU, default: u.UnitBase) -> u.UnitBase:
    text = keywords(hdu.header).get("BUNIT")
    unit = default if text is None else parse_unit(unit_name(str(text)))
    if unit is None:
        raise CledbError(f"BUNIT of {hdu.name} is {text!r}, which is not a unit. Write it as FITS does.")
    return unit


def _widths(array: np.ndarray | FitsArray, unit: u.UnitBase) -> u.Quantity | NDCube:
    if isinstance(array, np.ndarray):
        return u.Quantity(array.astype(float), unit)
    return NDCube(array, WCS(naxis=array.ndim), unit=unit)


def _uncertainty(hdu: fits.ImageHDU, array: np.ndarray | FitsArray, unit: u.UnitBase | None) -> NDUncertainty:
    stated = {kind.__name__: kind for kind in _POWERS}.get(hdu.header.get("UTYPE"))
    kind = stated or _UNCERTAINTIES[_name(hdu)]
    if unit is None:
        return kind(array, copy=False)
    expected = unit ** _POWERS[kind]
    own = _unit(hdu, expected)
    if not own.is_equivalent(expected):
        if own != unit:
            raise CledbError(f"{hdu.name} is in {own}, and the data in {unit}. Give both in one unit.")
        # A header copied from the data's names their unit, even over variances.
        own = expected
    return kind(array, unit=own, copy=False)


def _untabulate(keys: dict[str, Any], hdul: fits.HDUList, main: int) -> None:
    """Turn a spectral axis that is a FITS lookup table into a list of wavelengths."""
    for name, kind in list(keys.items()):
        if not (re.fullmatch(r"CTYPE\d", name) and kind in ("AWAV-TAB", "WAVE-TAB")):
            continue
        axis = int(name[-1])
        try:
            with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
                wcs = WCS(hdul[main].header, hdul)
            pixels = np.zeros((hdul[main].shape[-axis], wcs.naxis))
            pixels[:, axis - 1] = np.arange(len(pixels))
            nm = (wcs.wcs_pix2world(pixels, 0)[:, axis - 1] * wcs.wcs.cunit[axis - 1]).to_value(u.nm)
        except (ValueError, KeyError) as error:
            raise CledbError(
                f"The table of wavelengths cannot be read ({error}). Correct PS{axis}_0."
            ) from None
        keys["WAVELENGTHS"] = (nm if kind == "AWAV-TAB" else vacuum_to_air(nm)) * u.nm
        for key in [key for key in keys if key.startswith((f"PV{axis}_", f"CD{axis}_"))]:
            del keys[key]
        keys |= spectral_axis(axis, keys["WAVELENGTHS"].value)


def write_cube(cube: NDData | Mapping[str, NDData], path: PathLike, overwrite: bool = False) -> None:
    """
    Write one line as :doc:`plain Stokes FITS </formats/stokes_fits>`.

    `~sunpy_cledb.read` opens the file whole, and `sunpy.map.Map` opens the first plane of each of its
    arrays. Q and U stay in the frame that they were given in.

    Parameters
    ----------
    cube : `~ndcube.NDCube`, `~sunpy.map.GenericMap` or dict
        One line, in any form that `~sunpy_cledb.Observation` takes, such as a cube of
        `Observation.stokes <sunpy_cledb.Observation.stokes>` or of `~sunpy_cledb.synthesize`.
    path : str or path-like
        The file, which appears only once it is whole. A name that ends in ``.gz`` is compressed.
    overwrite : bool, optional
        Whether to replace a file of that name.
    """
    path = check_destination(path, overwrite)
    channel, source, sky, keys = describe_line(cube, warn)
    size = 16 * source.cost * np.prod(source.shape, dtype=float)
    check_limit(size, MAX_BYTES_IN_MEMORY, "bytes", "Write the cube in parts.")
    values, errors = source.read_as_given()
    nm = channel.wavelengths
    planes = slice(0, max(max(part.stokes) for part in source.parts) + 1), 0 if nm is None else slice(None)

    # sunpy makes a Map of every image, so each needs the WCS.
    image = regridded_wcs(sky, (0, 0), source.shape).to_header()
    del image["WCSAXES"]
    image.update(_identity_keywords(channel))
    header, axis = image.copy(), 3 if nm is None else 4
    header.update({} if nm is None else spectral_axis(3, nm))
    header.update(linear_axis(axis, "STOKES"))
    header.update(_data_keywords(channel, keys))

    hdus = fits.HDUList([fits.PrimaryHDU(values[planes], header)])
    if errors is not None and all(part.uncertainty for part in source.parts):
        # Planes that no part fills hold whatever was in memory.
        hdus.append(fits.ImageHDU(np.where(np.isnan(values), np.nan, errors)[planes], header, "ERROR"))
    if nm is not None and not np.allclose(np.diff(nm), header["CDELT3"], rtol=1e-7, atol=0):
        hdus.append(fits.ImageHDU(nm, fits.Header({"BUNIT": "nm"}), "WAVELENGTHS"))
    if nm is None and "FWHM" in keys:
        width = source.width.read()[0, 0] if source.width else np.ones(source.shape)
        hdus.append(fits.ImageHDU(width * source.width_scale, image + fits.Header({"BUNIT": "nm"}), "FWHM"))
    opener: Any = gzip.open if path.suffix == ".gz" else open
    # A stream, since astropy would take some names for URLs.
    with atomic_path(path, overwrite) as scratch, opener(scratch, "wb") as stream:
        hdus.writeto(stream, checksum=True)


def _identity_keywords(channel: Channel) -> dict[str, Any]:
    line, nm = channel.line, channel.line.wavelength.to_value(u.nm)
    texts = {"LINE": line.name, "INSTRUME": channel.instrument, "OBSRVTRY": channel.observatory}
    cards = {name: _ascii(text) for name, text in texts.items() if text} | {"WAVELNTH": nm, "WAVEUNIT": -9}
    return cards if line.name in LINES else cards | {"ION": line.ion, "RESTWAVE": nm}


def _data_keywords(channel: Channel, keys: Keywords) -> dict[str, Any]:
    intensity = channel.intensity
    optional = {
        "POLCCONV": _ascii(str(keys.get("POLCCONV", "")).replace("−", "-")),
        "POLCANGL": number(keys, "POLCANGL", u.deg), "FILTFWHM": channel.instrument_fwhm,
        "CONTSUB": channel.continuum_subtracted, "CALERROR": channel.calibration_error,
        "POLERROR": channel.polarization_error,
    }  # fmt: skip
    cards = {
        "BUNIT": _ascii(intensity.unknown or unit_keyword(intensity.unit)),
        _KIND_KEYWORD: intensity.kind,
    }
    return cards | {name: value for name, value in optional.items() if value}


def _ascii(text: str) -> str:
    return text.encode("unicode_escape").decode("ascii")
