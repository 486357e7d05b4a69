"""
The axes of a WCS, from keywords as the FITS standard and SolarSoft define them.

astropy reads one form of the scale and roll for a whole header, in silence, and knows nothing of
SolarSoft's keywords. So each header is put into the standard's plainest form before astropy sees it.
"""

import numbers
import re
import warnings
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning

from sunpy_cledb._coordinates._dates import observation_time, set_time
from sunpy_cledb._coordinates._headers import Assume, Keywords, number, preferred, unit_name
from sunpy_cledb._exceptions import CledbError, warn

_NUMERIC_KEY = re.compile(r"(CRPIX|CRVAL|CDELT|CROTA)\d|(PC|CD|PV)\d_\d+|L(ON|AT)POLE|REST(WAV|FRQ)")
_OBSERVER_UNITS = {"DSUN_OBS": u.m, "RSUN_REF": u.m, "HGLN_OBS": u.deg, "HGLT_OBS": u.deg, "CRLN_OBS": u.deg}
_OLD_SOLAR_TYPE = re.compile(r"SOLAR[-_ ]?([XY])(?:-+TAN)?|HPL([NT])(?:[-_ ]+TAN)?")
#: CTYPEs that leave open what the axis is.
_VAGUE_TYPES = ("", "ARCSEC", "X", "Y", "LINEAR")
#: A field that reaches this far from Sun centre is not measured in degrees.
_FARTHEST_DEGREES = 30
#: Two ways of writing a scale and a roll agree if they differ by under this fraction, or 0.1°.
_SAME_MATRIX = 2e-3
#: Missions differ on the sense of these rolls, and on whether the image has been turned back.
_UNSIGNED_ROLLS = ("SC_ROLL", "CROT")
#: In arcseconds.
_TURN = 360 * 3600

Cards = dict[str, Any]


def wcs_from_keywords(keys: Keywords, assume: Assume = warn) -> WCS:
    """Build the WCS of all axes from the output of `keywords`."""
    cards: Cards = {name: number(keys, name) for name in keys if _NUMERIC_KEY.fullmatch(name)}
    cards |= {name: number(keys, name, unit) for name, unit in _OBSERVER_UNITS.items() if name in keys}
    for axis in range(1, 10):
        for name, standard in ((f"CTYPE{axis}", standard_type), (f"CUNIT{axis}", unit_name)):
            if name in keys:
                cards[name] = standard(str(keys[name]))
    sky = _sky_axes(cards, assume)
    for axis in range(1, 10):
        if axis not in sky:
            _plain_other_axis(cards, keys, axis, assume)
    if sky:
        _set_sky_units(cards, keys, sky, assume)
        _set_pointing(cards, keys, sky, _plain_sky_matrix(cards, keys, sky, assume), assume)
    wcs = astropy_wcs({name: x for name, x in cards.items() if not re.match(r"CD\d|CROTA", name)})
    set_time(wcs, observation_time(keys, assume))
    return wcs


def linear_axis(axis: int, kind: str, start: float = 1.0, step: float = 1.0) -> Cards:
    """Return the keywords of an axis that has the value ``start`` at its first pixel. AWAV is in nm."""
    unit = {"CUNIT": "nm"} if kind == "AWAV" else {}
    values = {"CTYPE": kind, **unit, "CRPIX": 1.0, "CRVAL": float(start), "CDELT": float(step)}
    return {f"{name}{axis}": value for name, value in values.items()}


def spectral_axis(axis: int, nm: np.ndarray) -> Cards:
    """Return the `linear_axis` through the first and the last of some wavelengths in air."""
    return linear_axis(axis, "AWAV", nm[0], (nm[-1] - nm[0]) / (nm.size - 1) if nm.size > 1 else 1.0)


def standard_type(kind: str) -> str:
    """Return a CTYPE in upper case, with today's name for SolarSoft's axes."""
    old = _OLD_SOLAR_TYPE.fullmatch(kind.upper())
    return kind.upper() if old is None else "HPLN-TAN" if (old[1] or old[2]) in "XN" else "HPLT-TAN"


def astropy_wcs(cards: Keywords) -> WCS:
    """Return the WCS that astropy makes of these keywords."""
    try:
        with warnings.catch_warnings(action="ignore", category=FITSFixedWarning):
            wcs = WCS(fits.Header(cards))
        wcs.wcs.set()
    except ValueError as error:
        raise invalid_wcs(error) from None
    return wcs


def invalid_wcs(error: ValueError) -> CledbError:
    """Return our error for one of wcslib's."""
    return CledbError(f"The WCS is not valid: {str(error).strip().splitlines()[-1]} Correct its keywords.")


def _sky_axes(cards: Cards, assume: Assume) -> tuple[int, ...]:
    """Return the numbers of the axes of longitude and latitude, if there are any."""
    kinds = [cards.get(f"CTYPE{axis}", "") for axis in range(1, 10)]
    has_scale = all({f"CDELT{i}", f"CD{i}_1", f"CD{i}_2"} & set(cards) for i in (1, 2))
    in_angles = all(cards.get(f"CUNIT{i}", "deg") in ("arcsec", "arcmin", "deg", "rad") for i in (1, 2))
    has_sky = any(kind.startswith("HPL") for kind in kinds)
    if kinds[0] in _VAGUE_TYPES and kinds[1] in _VAGUE_TYPES and has_scale and in_angles and not has_sky:
        assume("CTYPE1 and CTYPE2 do not name the axes, which are taken to be HPLN-TAN and HPLT-TAN.")
        cards["CTYPE1"], cards["CTYPE2"] = kinds[:2] = "HPLN-TAN", "HPLT-TAN"
    if not any(kinds):
        raise CledbError(
            "There is no WCS (no CTYPE keywords). Add helioprojective axes, HPLN-TAN and HPLT-TAN."
        )
    starts = [kind[:4] for kind in kinds]
    if "HPLN" not in starts or "HPLT" not in starts:
        return ()
    return starts.index("HPLN") + 1, starts.index("HPLT") + 1


def _row(cards: Cards, form: str, axis: int) -> np.ndarray | None:
    """Return one world axis's steps along each pixel axis, if the header has any in this form."""
    names = [f"{form}{axis}_{other}" for other in range(1, 10)]
    if form == "CD":
        row = np.array([cards.get(name, 0.0) for name in names])
        return row if row.any() else None
    row = np.array([cards.get(name, float(other == axis)) for other, name in enumerate(names, 1)])
    return row * cards.get(f"CDELT{axis}", 1.0)


def _set_row(cards: Cards, axis: int, row: np.ndarray, step: float | np.floating) -> None:
    cards[f"CDELT{axis}"] = float(step)
    for other, value in enumerate(row, 1):
        if value or other == axis or f"PC{axis}_{other}" in cards:
            cards[f"PC{axis}_{other}"] = float(value / step)


def _same_matrix(first: np.ndarray, second: np.ndarray) -> bool:
    return np.abs(first - second).max() <= _SAME_MATRIX * np.abs(first).max()


def _plain_other_axis(cards: Cards, keys: Keywords, axis: int, assume: Assume) -> None:
    """Write the step of a Stokes or a spectral axis as CDELT and PC."""
    kind, cd = cards.get(f"CTYPE{axis}", ""), _row(cards, "CD", axis)
    has_step = f"CDELT{axis}" in cards or f"PC{axis}_{axis}" in cards
    if cd is not None:
        # Beside a CD matrix, many writers leave a CDELT of 1 that means nothing.
        pc = _row(cards, "PC", axis)
        forms = {f"CD{axis}_{axis}": cd, f"CDELT{axis}": None if pc is None or pc[axis - 1] == 1 else pc}
        preferred(forms, _same_matrix, f"the step of axis {axis}", assume)
        _set_row(cards, axis, cd, cd[axis - 1] or np.linalg.norm(cd))
    if not kind.startswith(("WAVE", "AWAV")):
        return
    # The standard's default unit is the metre.
    if f"CUNIT{axis}" not in cards and not 0 < cards.get(f"CRVAL{axis}", 0) < 1e-4:
        raise CledbError(f"The {kind} axis has no unit. Set CUNIT{axis}.")
    if cd is None and not has_step and "WAVELENGTHS" not in keys and keys.get(f"NAXIS{axis}", 1) != 1:
        assume(f"There is no CDELT{axis}, so the wavelengths are taken to be one unit of CUNIT{axis} apart.")


def _set_sky_units(cards: Cards, keys: Keywords, sky: tuple[int, ...], assume: Assume) -> None:
    """Choose between the standard's default unit, the degree, and SolarSoft's, the arcsecond."""
    missing = [axis for axis in sky if f"CUNIT{axis}" not in cards]
    standard = [axis for axis in missing if str(keys.get(f"CTYPE{axis}")).upper().startswith("HPL")]
    unit = "arcsec"
    if len(standard) == 1:
        raise CledbError(f"The {cards[f'CTYPE{standard[0]}']} axis has no unit. Set CUNIT{standard[0]}.")
    if standard:
        reach = 0.0
        for axis in sky:
            rows = [row for form in ("CD", "PC") if (row := _row(cards, form, axis)) is not None]
            pixels = max(number(keys, f"NAXIS{axis}") or 1, abs(cards.get(f"CRPIX{axis}", 0)))
            centre = cards.get(f"CRVAL{axis}", 0.0)
            centre -= 360 * (360 - _FARTHEST_DEGREES < centre <= 360)
            reach = max(reach, abs(centre), np.linalg.norm(rows[0]) * pixels / 2)
        if reach < _FARTHEST_DEGREES:
            unit = "deg"
        else:
            assume(f"There is no CUNIT{sky[0]} or CUNIT{sky[1]}, so the axes are taken to be in arcseconds.")
    cards |= {f"CUNIT{axis}": unit for axis in missing}


def _arcseconds(cards: Cards, sky: tuple[int, ...]) -> np.ndarray:
    """Return the size of the unit of each axis of the sky."""
    try:
        return np.array([u.Unit(cards[f"CUNIT{axis}"]).to(u.arcsec) for axis in sky])
    except ValueError:
        units = " and ".join(repr(cards[f"CUNIT{axis}"]) for axis in sky)
        raise CledbError(f"The WCS is not valid: the sky's CUNIT are {units}. Give angles.") from None


def _plain_sky_matrix(cards: Cards, keys: Keywords, sky: tuple[int, ...], assume: Assume) -> np.ndarray:
    """Write the sky's scale and roll as CDELT and PC, and return them in arcseconds for each pixel."""
    columns, unit = np.subtract(sky, 1), _arcseconds(cards, sky)[:, None]
    steps = np.array([cards.get(f"CDELT{axis}", 1.0) for axis in sky])
    pc = np.array([_row(cards, "PC", axis) for axis in sky])
    cd = [_row(cards, "CD", axis) for axis in sky]
    has_cd = cd[0] is not None and cd[1] is not None
    has_pc = any(f"PC{i}_{j}" in cards for i in sky for j in sky)
    # Without CDELT, PC may hold the scale. A bare rotation does not.
    unscaled = [
        axis for axis, row in zip(sky, pc, strict=True)
        if f"CDELT{axis}" not in cards and abs(np.linalg.norm(row) - 1) < _SAME_MATRIX
    ]  # fmt: skip
    if unscaled and not has_cd:
        axis = unscaled[0]
        raise CledbError(f"The {cards[f'CTYPE{axis}']} axis of the WCS has no pixel size. Set CDELT{axis}.")
    # Beside a CD matrix, many writers leave a CDELT of 1 that means nothing.
    is_scaled = not unscaled and not (has_cd and np.allclose(np.linalg.norm(pc, axis=1), 1))

    forms = {"CDELT with PC": pc if has_pc and is_scaled else None, "CD": np.array(cd) if has_cd else None}
    if has_cd and not (has_pc and is_scaled):
        sizes = (np.array(cd) * unit)[:, columns]
        given, steps = np.abs(steps), np.hypot(*sizes) / unit[:, 0] * [np.sign(np.linalg.det(sizes)), 1]
        by_rows = np.hypot(*sizes.T) / unit[:, 0]
        if is_scaled and not (_same_matrix(given, np.abs(steps)) or _same_matrix(given, by_rows)):
            assume("The keywords disagree on the size of a pixel: used CD, and ignored CDELT.")
        elif is_scaled:
            steps = np.copysign(steps, [cards.get(f"CDELT{axis}", 1) for axis in sky])
    for name, degrees in _rolls(keys, sky).items():
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        forms[name] = rolled = np.zeros((2, 9))
        rolled[:, columns] = np.array([[cos, -sin], [sin, cos]]) * (steps * unit[:, 0]) / unit
    matrix = preferred(
        forms, lambda a, b: _same_matrix((a * unit)[:, columns], (b * unit)[:, columns]), "the scale or roll",
        assume,
    )  # fmt: skip
    for name in _UNSIGNED_ROLLS if matrix is None else ():
        if isinstance(keys.get(name), numbers.Real) and keys[name] % 360:
            assume(f"{name} is {keys[name]:g}, but north is taken to be up. If it is not, set CROTA2.")
    if matrix is None or matrix is pc:
        return (pc * unit)[:, columns]
    for axis, row, step in zip(sky, matrix, steps, strict=True):
        _set_row(cards, axis, row, np.linalg.norm(row) if has_cd else step or 1.0)
    return (matrix * unit)[:, columns]


def _rolls(keys: Keywords, sky: tuple[int, ...]) -> dict[str, float]:
    """Return the rolls in degrees. The standard's is that of the latitude, and SolarSoft takes any."""
    names = [f"CROTA{sky[1]}", "CROTA", f"CROTA{sky[0]}"]
    rolls = {name: roll for name in names if (roll := number(keys, name, u.deg)) is not None}
    if rolls.get(names[2]) == 0 and len(rolls) > 1:
        del rolls[names[2]]
    for name, roll in rolls.items():
        if abs(roll) > 720:
            raise CledbError(f"{name} is {roll:g}, which is more than two turns. Give it in degrees.")
    return rolls


def _set_pointing(
    cards: Cards, keys: Keywords, sky: tuple[int, ...], matrix: np.ndarray, assume: Assume
) -> None:
    """Complete CRPIX and CRVAL from XCEN and YCEN, which are those of the image's middle in arcseconds."""
    centre = [number(keys, name, u.arcsec) for name in ("XCEN", "YCEN")]
    sizes = [number(keys, f"NAXIS{axis}") for axis in sky]
    middle = (np.array(sizes, float) + 1) / 2
    for axis, pixel, angle in zip(sky, middle, centre, strict=True):
        if f"CRPIX{axis}" not in cards:
            if angle is None or np.isnan(pixel):
                kind = cards[f"CTYPE{axis}"]
                raise CledbError(f"The {kind} axis of the WCS has no reference pixel. Set CRPIX{axis}.")
            cards[f"CRPIX{axis}"] = float(pixel)
    offsets = matrix @ (middle - [cards[f"CRPIX{axis}"] for axis in sky])
    # Writers differ by half a pixel on where the middle is.
    allowed = 1 + 0.75 * np.hypot(*matrix).max()
    for axis, name, angle, offset, unit in zip(
        sky, ("XCEN", "YCEN"), centre, offsets, _arcseconds(cards, sky), strict=True
    ):
        value = cards.get(f"CRVAL{axis}")
        if angle is None or (np.isnan(offset) and value is not None):
            continue
        if np.isnan(offset):
            raise CledbError(f"{name} needs the size of the image. Set NAXIS{axis}, or CRVAL{axis}.")
        if value is None:
            cards[f"CRVAL{axis}"] = float((angle - offset) / unit)
        elif abs((value * unit + offset - angle + _TURN / 2) % _TURN - _TURN / 2) > allowed:
            assume(f"The keywords disagree on the pointing: used CRVAL{axis}, and ignored {name}.")
