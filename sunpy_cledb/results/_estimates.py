"""Maps as summaries and plots present them: values apart from limits, and the share of each flag."""

from collections.abc import Iterator
from typing import NamedTuple

import astropy.units as u
import numpy as np

from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.constants import QUANTILES, SIGNIFICANT
from sunpy_cledb.results._maps import Maps, make_maps
from sunpy_cledb.results._result import Result, planes_of

SINGLE_POINT_ADVICE = (
    "The single-point solutions are the ones to use for a bright, compact source, "
    "or for one component of a line profile."
)
_SIGNED_FIELDS, _STRENGTHS = ("b_los", "b_magnetograph"), ("b", "b_sky")
_SINGLE_POINT_KEYS = ("azimuth", "density", "los_distance", "b_los", "b", "inclination", "reduced_chi2")
#: Noise alone passes 3σ in one pixel of 370. So where detections are under this share, one that has too
#: few detected neighbours must pass more σ.
_RARE, _FEWEST_NEIGHBOURS, _SIGMAS_ALONE = 0.25, 2, 5
_SIGMAS_OF_LIMIT = 1.96
#: The answer's index, its value and error, and the ends of its 95 % interval.
_Interval = tuple[int | None, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Estimate(NamedTuple):
    """One quantity as (y, x) arrays. A pixel has a value with its error, or a limit, or neither."""

    key: str
    #: Which answer, for a map that has two.
    answer: int | None
    unit: u.UnitBase
    value: np.ndarray
    #: Half the 68 % interval. For the density it is in dex.
    error: np.ndarray
    #: Where a field is not detected, the far end of its 95 % interval.
    limit: np.ndarray
    #: Where the data hold a field, but do not tell it from zero.
    undetected: np.ndarray


def flags_of(maps: Maps) -> np.ndarray:
    """Return the flags, which are all clear for maps that have none."""
    return np.asarray(maps["flags"].data) if "flags" in maps else np.zeros(maps.shape, np.int32)


def has_data(flags: np.ndarray) -> np.ndarray:
    """Tell the pixels that every share is a share of: those off the limb that have data."""
    return flags & int(Flag.ON_DISC | Flag.NO_DATA) == 0


def flag_shares(flags: np.ndarray) -> dict[Flag, float]:
    """Return the share of each flag that is set anywhere in `has_data`, the commonest first."""
    kinds, counts = np.unique(flags[has_data(flags)], return_counts=True)
    shares = {flag: counts[kinds & int(flag) != 0].sum() / max(counts.sum(), 1) for flag in Flag}
    return {flag: shares[flag] for flag in sorted(shares, key=lambda flag: -shares[flag]) if shares[flag]}


def percent(share: float) -> str:
    """Spell a share, without rounding it to none or to all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}"


def single_point_maps(result: Result, solution: int | None = None) -> Maps:
    """Gather one solution: by default the best, with the posterior's quantiles where there are any."""
    planes = planes_of(result.compute())
    arrays, units = {"flags": planes.array("flags")}, {}
    for key in _SINGLE_POINT_KEYS:
        arrays[key], units[key] = planes.plane(key, solution or 0)
        if solution is None and key != "inclination" and key in planes.layout.keys_in("quantiles"):
            arrays[key] = planes.array(f"quantiles/{key}")
    # Mirror twins differ by 180°, and either may come first.
    arrays["azimuth"] = arrays["azimuth"] % 180
    meta = {"method": result.meta.get("method"), "solution": solution or 0}
    return make_maps("single point", result.wcs, arrays, units, lines=result.lines, meta=meta)


def estimates_of(maps: Maps) -> Iterator[Estimate]:
    """Yield each map but the flags, and each answer of a map that has two."""
    flags = flags_of(maps)
    weak_v, only_limit = (flags & int(flag) != 0 for flag in (Flag.WEAK_V, Flag.B_UPPER_LIMIT))
    if (maps.meta or {}).get("method") == "grid":
        only_limit = weak_v
    sure = np.zeros(maps.shape, bool)
    for _, value, error, *_ in _intervals(maps, "b_los") if "b_los" in maps else ():
        # Without errors, there is nothing to judge by but the flags.
        sure |= ~(abs(value) < _SIGMAS_ALONE * error)
    for key in (key for key in maps if key != "flags"):
        for answer, value, error, low, high in _intervals(maps, key):
            undetected = np.zeros(maps.shape, bool)
            if key in _STRENGTHS:
                undetected = _undetected(value, ~only_limit, sure)
            elif key in _SIGNED_FIELDS:
                # A prior can fix the field where V does not.
                known = ~only_limit & (low * high > 0) & (abs(value) > SIGNIFICANT * error)
                undetected = _undetected(value, ~weak_v | known, sure)
            limit = np.where(undetected, np.maximum(abs(low), abs(high)), np.nan)
            value, error = (np.where(undetected, np.nan, x) for x in (value, error))
            yield Estimate(key, answer, maps[key].unit or u.one, value, error, limit, undetected)


def _intervals(maps: Maps, key: str) -> Iterator[_Interval]:
    """Yield the one interval of quantiles, or that of each answer."""
    cube = maps[key]
    values = np.asarray(cube.data) if cube.mask is None else np.where(cube.mask, np.nan, cube.data)
    if values.shape[:-2] == (len(QUANTILES),):
        with np.errstate(all="ignore"):
            width = np.log10(values[3] / values[1]) if key == "density" else values[3] - values[1]
        yield None, values[2], width / 2, values[0], values[4]
        return
    errors = np.full(values.shape, np.nan, np.float32) if cube.uncertainty is None else cube.uncertainty.array
    for index in np.ndindex(values.shape[:-2]):
        value, reach = values[index], _SIGMAS_OF_LIMIT * errors[index]
        error = errors[index] / value / np.log(10) if key == "density" else errors[index]
        yield index[0] if index else None, value, error, value - reach, value + reach


def _undetected(value: np.ndarray, significant: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """Tell where a value is not significant, or is so by what may well be chance."""
    measured = np.isfinite(value)
    detected = measured & significant
    if 0 < detected.sum() < _RARE * measured.sum():
        padded, (rows, columns) = np.pad(detected, 1).astype(np.int8), detected.shape
        around = sum(padded[y : y + rows, x : x + columns] for y, x in np.ndindex(3, 3))
        detected &= sure | (around > _FEWEST_NEIGHBOURS)
    return measured & ~detected
