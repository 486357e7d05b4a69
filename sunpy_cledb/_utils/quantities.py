"""Turn the user's Quantities into plain arrays."""

from typing import TypeVar

import astropy.units as u
import numpy as np

from sunpy_cledb._exceptions import CledbError

PER_CM3 = u.cm**-3
KM_PER_S = u.km / u.s
RADIANCE = u.erg / (u.cm**2 * u.s * u.sr)
Numbers = float | np.ndarray
#: For a function that returns one number for one, and an array for an array.
SameNumbers = TypeVar("SameNumbers", float, np.ndarray)


def plain(value: object, unit: u.UnitBase, name: str) -> np.ndarray:
    """Return float64 values in ``unit``, NaN where masked."""
    if not isinstance(value, u.Quantity):
        raise TypeError(f"{name} must be a Quantity, in {unit} or the like, not {type(value).__name__}.")
    try:
        values = value.to_value(unit, u.temperature_energy() if unit == u.K else [])
    except u.UnitsError:
        raise CledbError(f"{name} is in '{value.unit}', which cannot be converted to {unit}.") from None
    return np.asarray(
        values.astype(float).filled(np.nan) if hasattr(values, "filled") else values, dtype=float
    )


def as_fraction(value: object, name: str) -> float:
    """Return a relative error, given as a number or in per cent."""
    try:
        fraction = float(u.Quantity(value).to_value(u.one))
    except (TypeError, u.UnitsError):
        fraction = np.nan
    if not 0 <= fraction < 1:
        raise CledbError(
            f"{name} must be one fraction from 0 to under 1, such as 0.05 for 5 %, not {value!r}."
        )
    return fraction


def is_scalar(value: object, unit: u.UnitBase) -> bool:
    """Tell whether ``value`` is one Quantity that converts to ``unit``."""
    return isinstance(value, u.Quantity) and value.isscalar and value.unit.is_equivalent(unit)


def unit_keyword(unit: u.UnitBase | str) -> str:
    """Spell a unit as the FITS standard does, where it has a spelling."""
    try:
        return u.Unit(unit).to_string("fits")
    except ValueError:
        return str(unit)


def log10(values: np.ndarray) -> np.ndarray:
    """Return the logarithm, quietly NaN where there is none."""
    return np.log10(np.where(values > 0, values, np.nan))


def legendre(cosine: np.ndarray) -> np.ndarray:
    """Return the second Legendre polynomial."""
    return 1.5 * cosine**2 - 0.5
