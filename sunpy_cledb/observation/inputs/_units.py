"""Units of intensity, and the factors that let lines be compared."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.constants import c, h
from astropy.nddata import NDData

from sunpy_cledb._coordinates import Keywords, is_map
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.quantities import RADIANCE
from sunpy_cledb.atomic import air_to_vacuum, disc_brightness

_DISC = u.def_unit("disc_brightness")
_KINDS = ("energy", "photons", "disc")
_DISC_UNIT = re.compile(r"(.*?)[\s*]*(?:[bi]\s*/\s*[bi]_?(?:sun|dis[ck]|0|☉)|msb)", re.IGNORECASE)
_WORDS = {
    "ergs": "erg", "erg": "erg", "photons": "ph", "photon": "ph", "phot": "ph", "ph": "ph", "sec": "s",
    "s": "s", "ster": "sr", "sterad": "sr", "sr": "sr", "cm": "cm", "m": "m", "nm": "nm", "w": "W",
    "a": "Angstrom", "å": "Angstrom", "angstrom": "Angstrom", "arcsec": "arcsec", "dn": "DN", "adu": "adu",
    "counts": "ct", "count": "ct", "pixel": "pix", "ppm": "1e-6", "hz": "Hz",
}  # fmt: skip


def parse_unit(text: str) -> u.UnitBase | None:
    """Return the unit that BUNIT names, or None. Fractions of the disc's brightness are plain numbers."""
    if disc := _DISC_UNIT.fullmatch(text):
        text = "1e-6" if text.lower() == "msb" else disc[1].replace(".E", ".0E") or "1"
    tidy = re.sub(r"[^\W\d_]+", lambda word: _WORDS.get(word[0].lower(), word[0]), text)
    # To astropy, A is the ampere; in an intensity it is always the ångström.
    for spelling in (re.sub(r"\bA\b", "Angstrom", text), tidy):
        try:
            with warnings.catch_warnings(action="ignore", category=u.UnitsWarning):
                return u.Unit(spelling)
        except (ValueError, TypeError):
            continue
    return None


def unit_of(cube: NDData) -> u.UnitBase | None:
    """Return a cube's unit. A Map's is read from BUNIT instead, since sunpy knows fewer spellings."""
    return None if is_map(cube) and "bunit" in cube.meta else cube.unit


@dataclass(frozen=True)
class Intensity:
    """What a line's numbers are."""

    unit: u.UnitBase
    kind: str
    #: A BUNIT that names no unit that we know. ``unit`` is then dimensionless.
    unknown: str | None = None

    @classmethod
    def of(cls, unit: u.UnitBase | None, keys: Keywords) -> "Intensity":
        """Combine the unit of a cube with its keywords BUNIT and INTENSITY."""
        text = str(unit if isinstance(unit, u.UnrecognizedUnit) else keys.get("BUNIT", ""))
        if isinstance(unit, u.FunctionUnitBase):
            raise CledbError(f"The data are in {unit}, which is logarithmic. Give linear intensities.")
        if unit is None or isinstance(unit, u.UnrecognizedUnit):
            unit = parse_unit(text) if text else u.one
        if unit is None:
            return cls(u.one, _kind(keys, "energy"), text)
        if _DISC_UNIT.fullmatch(text) or text.lower() == "ppm":
            return cls(unit, _kind(keys, "disc"))
        return cls(unit, _kind(keys, "photons" if u.ph in unit.decompose().bases else "energy"))

    @property
    def is_calibrated(self) -> bool:
        """Whether one line's numbers can be set against another's without an assumption."""
        bases = set(self.unit.decompose().bases)
        return self.kind != "energy" or u.kg in bases

    @property
    def is_spectral(self) -> bool:
        """Whether the unit is a radiance for each unit of wavelength or frequency."""
        return self.unit.is_equivalent((RADIANCE / u.nm, RADIANCE / u.Hz, RADIANCE / u.erg * u.ph / u.nm))

    def __str__(self) -> str:
        name = self.unknown or str(self.unit) or "no unit"
        return f"{name} (of the disc's brightness)" if self.kind == "disc" else name


def _kind(keys: Keywords, default: str) -> str:
    kind = str(keys.get("INTENSITY", default)).lower().replace("disk", "disc")
    if kind not in _KINDS:
        raise CledbError(f"INTENSITY is {keys['INTENSITY']!r}. Set it to one of {', '.join(_KINDS)}.")
    return kind


def _in_energy(intensity: Intensity, spectral: bool, nm: float) -> u.Quantity:
    """Return one unit of the line-integrated data in energy, to a factor common to one kind of unit."""
    amount = 1.0 * intensity.unit * (u.nm if spectral else u.one)
    vacuum = air_to_vacuum(nm) * u.nm
    if intensity.kind == "disc":
        return amount * disc_brightness(nm) * _DISC
    if intensity.kind == "photons":
        per_photon = u.ph if u.ph in intensity.unit.decompose().bases else u.one
        amount = amount * (h * c / vacuum).to(u.erg) / per_photon
    if spectral and (amount * u.Hz / u.nm).unit.is_equivalent(RADIANCE):
        amount = amount * (c / vacuum**2).to(u.Hz / u.nm)
    return amount


def relative_scales(lines: Sequence[tuple[str, Intensity, bool, float]]) -> np.ndarray:
    """Return each line's unit in energy over the first's, from (label, intensity, is spectral, nm)."""
    amounts = [_in_energy(*line[1:]) for line in lines]
    for line, amount in zip(lines, amounts, strict=True):
        if line[1].unknown != lines[0][1].unknown or not amount.unit.is_equivalent(amounts[0].unit):
            first, other = (
                f"{label} is in {unit}{', as spectra' * spectral}"
                for label, unit, spectral, _ in (lines[0], line)
            )
            raise CledbError(
                f"The lines' units cannot be compared: {first}, and {other}. Calibrate both to one kind "
                "of unit, such as erg / (cm2 s sr), and set it as BUNIT or as the cube's unit."
            )
    return np.array([(amount / amounts[0]).to_value(u.one) for amount in amounts])
