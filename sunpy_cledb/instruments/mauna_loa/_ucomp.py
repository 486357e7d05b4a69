"""The files of the Upgraded Coronal Multi-channel Polarimeter."""

import re
from pathlib import Path
from typing import Any

from sunpy_cledb._coordinates import number
from sunpy_cledb.instruments.mauna_loa._product import (
    Extension,
    Places,
    Product,
    find_maps,
    plausible_field,
    wave_region,
)

_SUM = "(weighted average|average|integrated|summed)"
_MAPS = {
    "peak": "peak intensity",
    "centre": "center wavelength intensity",
    "fwhm": r"line width \(fwhm\)",
    "width": "line width",
    "velocity": "(los|doppler) velocity",
    "good": "noise mask",
    "I": f"{_SUM} (i|intensity)",
    "Q": f"{_SUM} q",
    "U": f"{_SUM} u",
    "Q/I": f"{_SUM} q ?/ ?i",
    "U/I": f"{_SUM} u ?/ ?i",
}
_LEVEL_3_PEAK = r"peak intensity \[(\d+) ?nm\]"
# In nm, for headers that do not give them.
_FILTER_FWHM = {"1074": 0.138, "1079": 0.141}
_CENTRAL_TUNING = {"1074": 1074.70, "1079": 1079.80}
_TUNING_STEP = 0.11
_FIELD_RADIUS = 670  # pixels


def inspect(path: Path, extensions: list[Extension], keys: dict[str, Any]) -> list[Product]:
    """Describe each line in a file whose primary header has ``keys``."""
    if regions := [match[1] for one in extensions if (match := re.fullmatch(_LEVEL_3_PEAK, one.name))]:
        return [_level3(path, keys, region, extensions) for region in dict.fromkeys(regions)]
    maps = find_maps(extensions, _MAPS)
    has_maps = bool({"peak", "centre", "I"} & set(maps))
    tunings = {} if has_maps else _tunings(extensions)
    if not has_maps and not any(name == "I" for name, _ in tunings):
        return []

    tuning = next((extension.tuning for extension in extensions if extension.tuning), None)
    product = _product(path, keys, wave_region(keys, "FILTER", tuning))
    if has_maps:
        product.kind, product.places = "level 2", maps
        if "centre" in maps:
            centre = next(extension for extension in extensions if extension.index == maps["centre"][0])
            product.central_tuning = centre.tuning or product.central_tuning
    else:
        product.kind, product.places = "level 1", tunings
        product.field_of_view = plausible_field(number(keys, "RADIUS"), _FIELD_RADIUS, number(keys, "R_SUN"))
        if (from_north := number(keys, "POST_ANG")) is not None:
            product.post_angle = from_north + 90
    return [product]


def _product(path: Path, keys: dict[str, Any], region: str) -> Product:
    filter_fwhm = number(keys, "FILTFWHM") or _FILTER_FWHM.get(region, 0.0)
    # Before version 1.0 the axes had no CTYPE.
    keys = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN"} | keys
    if "DATE-OBS" in keys:
        # This belongs to the ephemeris, which averages and pairs copy from one of their exposures.
        keys.pop("JUL_DATE", None)
    return Product(
        path, "UCoMP", "", region, keys, filter_fwhm,
        central_tuning=_CENTRAL_TUNING.get(region, float("nan")),
        tuning_step=number(keys, "D_LAMBDA") or _TUNING_STEP,
        notes=["Sun centre is taken to be the occulter's centre."],
    )  # fmt: skip


def _tunings(extensions: list[Extension]) -> Places:
    places: Places = {}
    for extension in extensions:
        has_planes = extension.shape[:-2] == (4,)
        if (
            not extension.tuning
            or "enhanced" in extension.name
            or not (has_planes or len(extension.shape) == 2)
        ):
            continue
        # Early versions name the corona's extensions after the type of data, so take any but these.
        is_background = extension.name.startswith(("background", "bkg"))
        names = ["background"] if is_background else "IQUV" if has_planes else "I"
        for plane, name in enumerate(names):
            places.setdefault((name, extension.tuning), (extension.index, plane if has_planes else None))
    return places


def _level3(path: Path, keys: dict[str, Any], region: str, extensions: list[Extension]) -> Product:
    roles = {role: rf"{_MAPS[role]} \[{region} ?nm\]" for role in ("peak", "fwhm")}
    places = find_maps(extensions, roles | {"density": "density|primary"})
    own = next(extension.keys for extension in extensions if extension.index == places["peak"][0])
    # The primary's filter and time are those of one of the two exposures.
    shared = {name: value for name, value in keys.items() if name != "MJD-OBS" or "DATE-OBS" not in keys}
    product = _product(path, shared | own | {"FILTFWHM": None}, region)
    product.kind, product.places = "level 3", places
    return product
