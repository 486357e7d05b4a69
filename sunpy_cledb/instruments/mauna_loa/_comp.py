"""The files of the Coronal Multi-channel Polarimeter."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from sunpy.coordinates import sun

from sunpy_cledb._coordinates import Keywords, number, observation_time
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb.instruments.mauna_loa._product import (
    CENTRE,
    Extension,
    Places,
    Product,
    find_maps,
    plausible_field,
    wave_region,
)

_MAPS = {
    "peak": "(peak )?intensity",
    "centre": "i|center wavelength intensity",
    "fwhm": r"line width \(fwhm\)",
    "width": "line width",
    "velocity": "(corrected los|doppler) velocity",
    "I": "weighted average (i|intensity)",
    "Q": "(integrated stokes |weighted average |center wavelength )?q",
    "U": "(integrated stokes |weighted average |center wavelength )?u",
}
_CENTRAL_TUNING = {"1074": 1074.62, "1079": 1079.78}
_STEP_AND_FWHM = 0.12  # nm
_NEW_PLATE_SCALE_FROM = "2012-12-09"
#: The first version that turned Q and U into the solar frame.
_SOLAR_FRAME_FROM = (1, 3)


def inspect(path: Path, extensions: list[Extension], keys: dict[str, Any]) -> list[Product]:
    """Describe the line in a file whose primary header has ``keys``."""
    tunings, maps = _tunings(extensions), find_maps(extensions, _MAPS)
    has_tunings = any(name == "I" for name, _ in tunings)
    if not has_tunings and not {"peak", "centre", "I"} & set(maps):
        return []

    region = wave_region(keys, "WAVETYPE", number(keys, "WAVE_REF") or extensions[0].tuning)
    mended = _mend(keys)
    product = Product(
        path, "CoMP", "level 1", region, mended,
        filter_fwhm=number(keys, "WAVEFWHM") or _STEP_AND_FWHM,
        places=tunings if has_tunings else maps,
        central_tuning=_CENTRAL_TUNING.get(region, np.nan),
        tuning_step=number(keys, "WAVESTEP") or _STEP_AND_FWHM,
        zero_is_masked=True,
        notes=["The axes X and Y are helioprojective, in arcseconds, seen from Earth. Zeros are masked."],
    )  # fmt: skip
    if has_tunings:
        product.kind = "daily average" if "DURATION" in keys else "level 1"
        radius = (number(keys, "RSUN") or 0.0) / mended["CDELT1"]
        product.field_of_view = plausible_field(number(keys, "ORADIUS"), number(keys, "FRADIUS"), radius)
    else:
        _set_weights(product, {extension.name for extension in extensions})
    if "Q" in product.stokes:
        _set_frame(product)
    return [product]


def _tunings(extensions: list[Extension]) -> Places:
    places: Places = {}
    for extension in extensions:
        match = re.fullmatch(r"([iquv]|bi?) ?, ?[\d.]+", extension.name)
        if match and extension.tuning and len(extension.shape) == 2:
            name = "background" if match[1][0] == "b" else match[1].upper()
            places.setdefault((name, extension.tuning), (extension.index, None))
    return places


def _mend(keys: dict[str, Any]) -> dict[str, Any]:
    """Return the header with a whole date and a standard WCS. RSUN and SOLAR_B0 give the observer."""
    time = observation_time(keys)
    if time is None:
        raise CledbError("DATE-OBS is missing. Set it to the date of the observation.")
    scale = number(keys, "CDELT1") or (4.46 if time.isot < _NEW_PLATE_SCALE_FROM else 4.35)
    return {"CUNIT1": "arcsec", "CUNIT2": "arcsec", "HGLN_OBS": 0.0} | keys | {
        "DATE-OBS": time.isot, "CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN",
        "CDELT1": scale, "CDELT2": number(keys, "CDELT2") or scale,
    }  # fmt: skip


def _version(keys: Keywords, name: str) -> tuple[int, ...] | None:
    match = re.search(r"\d{1,9}(\.\d{1,9})+", str(keys.get(name)))
    return tuple(map(int, match[0].split("."))) if match else None


def _set_weights(product: Product, names: set[str]) -> None:
    """Name the level-2 product, and say which tunings went into its I, Q and U."""
    places, version = product.places, _version(product.keys, "VERSION")
    if "Q" not in places:
        product.kind = "level 2 dynamics"
    elif names & {"q", "center wavelength q"}:
        product.kind = "level 2 quick_invert"
        product.intensity_weights = product.polarization_weights = CENTRE
        if "centre" in places:
            places["I"] = places["centre"]
    elif "weighted average q" in names:
        product.kind = "level 2 polarization"
        product.intensity_weights = product.polarization_weights = (0.3, 0.7, 0.3)
    else:
        product.kind = "level 2 polarization"
        if version is None or (1, 1, 0) < version < (1, 2, 4):
            product.alarms.append(
                f"How Q and U were summed in VERSION {product.keys.get('VERSION')} is not known, so their "
                "ratio to I may be out by a factor of 2. Download a later version."
            )
        if version and version < (1, 2):
            product.polarization_weights = (1.0, 1.0, 1.0)
        elif version and version >= (2, 0, 12) and "peak" in places:
            # Under its old name, the intensity is now summed as Q and U are.
            places["I"] = places.pop("peak")


def _set_frame(product: Product) -> None:
    """Find the direction of +Q, which level 1 turned to solar west only in later versions."""
    keys = product.keys
    versions = [version for name in ("VERSION", "L1VER") if (version := _version(keys, name))]
    says_solar = str(keys.get("POLFRAME")).lower().startswith("helio")
    agrees = not versions or says_solar == (min(versions) >= _SOLAR_FRAME_FROM)
    if says_solar and agrees:
        return
    p_angle = number(keys, "SOLAR_P0")
    if p_angle is None:
        p_angle = sun.P(keys["DATE-OBS"]).deg
    product.q_angles = (45 - p_angle,) if agrees else (0.0, 45 - p_angle)
