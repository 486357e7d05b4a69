"""The time of an observation, from the many ways that headers write it."""

import contextlib
import datetime
import re
import warnings
from typing import NamedTuple

import astropy.units as u
from astropy.time import Time
from astropy.wcs import WCS
from erfa import ErfaWarning
from sunpy.time import parse_time

from sunpy_cledb._coordinates._headers import Assume, Keywords, ignore, number, preferred
from sunpy_cledb._exceptions import CledbError

#: In order of preference, which is sunpy's as far as it goes.
_DATE_KEYS = (
    "DATE-OBS", "DATE_OBS", "DATE-AVG", "DATE-BEG", "DATE-END", "T_OBS",
    "MJD-OBS", "MJD-AVG", "MJD-BEG", "MJD-END", "MJD", "JD", "JUL_DATE",
)  # fmt: skip
_SCALES = {
    "UTC": "utc", "UT": "utc", "UT1": "utc", "GMT": "utc", "TAI": "tai", "IAT": "tai", "GPS": "tai",
    "TT": "tt", "TDT": "tt", "ET": "tt", "TDB": "tdb", "TCG": "tcg", "TCB": "tcb",
}  # fmt: skip
_GPS_BEHIND_TAI = 19 * u.s
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
#: The coronagraph dates from 1930.
_YEARS = (1930, 2200)
#: In days: the rounding of one moment written twice, and the length of one observation.
_SAME_MOMENT, _SAME_OBSERVATION = 2 / 1440, 0.5


class _HeaderDate(NamedTuple):
    time: Time
    #: False for a day without a time of day.
    has_clock: bool
    #: Whether the keyword names the time of the observation, and not its start, middle or end.
    is_nominal: bool


def observation_time(keys: Keywords, assume: Assume = ignore) -> Time | None:
    """Return the time that the keywords give, in UTC, or None."""
    readings: dict[str, _HeaderDate] = {}
    # ERFA objects to 60 seconds and to years without a leap-second table, and copes with both.
    with warnings.catch_warnings(action="ignore", category=ErfaWarning):
        for name in filter(keys.__contains__, _DATE_KEYS):
            # Only the keyword that would be used has to make sense.
            with contextlib.suppress(*[CledbError] if readings else []):
                readings[name] = _read(keys, name, ignore if readings else assume)
        if not readings:
            return None
        first = next(iter(readings.values()))
        if first.has_clock and "TIME-OBS" in keys:
            with contextlib.suppress(CledbError):
                readings["TIME-OBS"] = _read({**keys, "DATE-OBS": first.time.isot[:10]}, "DATE-OBS", ignore)
                readings["TIME-OBS"] = readings["TIME-OBS"]._replace(is_nominal=first.is_nominal)
        preferred(readings, _agree, "the time", assume)
        return next((x.time for x in readings.values() if x.has_clock and _agree(first, x)), first.time)


def set_time(wcs: WCS, time: Time | None) -> None:
    """Date a WCS in both of the ways that FITS readers look for."""
    if time is not None:
        with warnings.catch_warnings(action="ignore", category=ErfaWarning):
            wcs.wcs.dateobs, wcs.wcs.mjdobs = time.utc.isot, time.utc.mjd


def _agree(first: _HeaderDate, second: _HeaderDate) -> bool:
    a, b = (x.time.mjd + (0 if x.has_clock else 0.5) for x in (first, second))
    allowed = _SAME_MOMENT if first.is_nominal and second.is_nominal else _SAME_OBSERVATION
    return abs(a - b) <= allowed + (0 if first.has_clock and second.has_clock else 0.5)


def _read(keys: Keywords, name: str, assume: Assume) -> _HeaderDate:
    value, system = keys[name], str(keys.get("TIMESYS", "UTC")).upper().partition("(")[0]
    if isinstance(value, str) and (suffix := re.search(r"[ _]*(TAI|UTC?|GMT|Z)$", value.upper())):
        value, system = value[: suffix.start()], "TAI" if suffix[1] == "TAI" else "UTC"
    if system not in _SCALES:
        assume(f"TIMESYS is {keys['TIMESYS']!r}, which is no known time scale. Times are taken to be in UTC.")
    scale = _SCALES.get(system, "utc")
    try:
        if name.startswith(("MJD", "J")):
            day = number(keys, name) or 0.0
            time = Time(day, format="mjd" if name.startswith("MJD") else "jd", scale=scale)
            has_clock = time.mjd % 1 != 0
        elif isinstance(value, Time | datetime.datetime):
            time, has_clock, system = Time(value), True, "UTC"
        else:
            time, has_clock = _from_text(str(value), keys.get("TIME-OBS"), scale, assume)
        is_date = _YEARS[0] < time.jyear < _YEARS[1]
    except ValueError:
        is_date = False
    if not is_date:
        raise CledbError(
            f"{name} is {keys[name]!r}, not a date of a coronal observation. "
            "Write DATE-OBS like 2024-07-04T19:00:00."
        )
    time = time + _GPS_BEHIND_TAI if system == "GPS" else time
    return _HeaderDate(time.utc, has_clock, name.endswith("OBS") and name != "T_OBS")


def _from_text(text: str, clock: object, scale: str, assume: Assume) -> tuple[Time, bool]:
    """Return the time, and whether it has a time of day."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", _year_first(text.upper(), assume))
    parts = re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ _T]+([\d:.]+) ?([+-]\d\d:?\d\d)?)?", text)
    if parts is None:
        time = parse_time(text, scale=scale)
        if clock is None or time.mjd % 1:
            return time, time.mjd % 1 != 0
        return _from_text(time.isot[:10], clock, scale, assume)
    year, month, day, own_clock, zone = parts.groups()
    clock = own_clock or (clock and re.sub(r" ?(UTC?|Z)$", "", str(clock).upper()))
    time = Time(f"{year}-{month}-{day}T{clock or '00:00'}", format="isot", scale=scale)
    if zone:
        time -= datetime.datetime.strptime(zone, "%z").utcoffset()
    return time, bool(clock)


def _year_first(text: str, assume: Assume) -> str:
    """Turn FITS's old 04/07/94, and SolarSoft's 4-Jul-1994, to 1994-7-4."""
    parts = re.fullmatch(rf"(\d\d?)[-/. ](\d\d?|{'|'.join(_MONTHS)})[-/. ](\d{{4}}|\d\d)((?:[ _T].*)?)", text)
    if parts is None:
        return text
    day, year, named = int(parts[1]), int(parts[3]), parts[2] in _MONTHS
    month = _MONTHS.index(parts[2]) + 1 if named else int(parts[2])
    year += 0 if year >= 100 else 1900 if year >= 50 else 2000
    # The standard fixes the order of the numbers only for two-digit years of the last century.
    if not named and (year >= 2000 if len(parts[3]) == 2 else day <= 12):
        assume(f"The date {text} is read as day, month and year: {year}-{month:02}-{day:02}.")
    return f"{year}-{month}-{day}{parts[4]}"
