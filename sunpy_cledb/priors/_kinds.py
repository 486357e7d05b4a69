"""The kinds of prior that users give."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar, TypeAlias

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sunpy_cledb._exceptions import CledbError

_QuantityOrMap: TypeAlias = u.Quantity | NDData


def _given(unit: u.UnitBase, sign: str = "", **default: Any) -> Any:
    """Declare a field's unit, and whether it must be "positive" or "zero or more"."""
    return field(metadata={"unit": unit, "sign": sign}, **default)


@dataclass(frozen=True, eq=False)
class _Prior:
    #: An inversion takes one prior for each.
    _quantity: ClassVar[str]
    _takes_maps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if value is None and item.default is None:
                continue
            if self._takes_maps and hasattr(value, "wcs"):
                continue
            if self._plain(item.name, value).ndim and not self._takes_maps:
                raise CledbError(f"{self._label(item.name)} must be one value, not an array.")

    def _label(self, name: str) -> str:
        return f"{type(self).__name__}'s {name}"

    def _unit(self, name: str) -> u.UnitBase:
        return self.__dataclass_fields__[name].metadata["unit"]

    def _plain(self, name: str, value: _QuantityOrMap) -> np.ndarray:
        """Return a field's value in its own unit, NaN where a map has none that can be used."""
        unit, sign = self._unit(name), self.__dataclass_fields__[name].metadata["sign"]
        try:
            quantity = u.Quantity(value, dtype=float)
            if quantity.unit == u.dex or (quantity.unit == u.one and not quantity.value.any()):
                quantity = quantity.value * unit
            numbers = np.asarray(quantity.to_value(unit))
        except (TypeError, u.UnitsError):
            wanted = "a number" if unit == u.one else f"a Quantity in {unit} or the like"
            found = f"in {value.unit or 'no unit'}" if hasattr(value, "unit") else f"a {type(value).__name__}"
            raise CledbError(f"{self._label(name)} must be {wanted}, but it is {found}.") from None
        usable = np.isfinite(numbers) & ~np.asarray(getattr(value, "mask", False), bool)
        usable &= {"": True, "positive": numbers > 0, "zero or more": numbers >= 0}[sign]
        if not usable.any():
            raise CledbError(
                f"{self._label(name)} must be finite{' and ' + sign if sign else ''}, but "
                + (
                    "no pixel of its map is. Does the map cover the observation?"
                    if numbers.ndim
                    else f"it is {value}."
                )
            )
        return np.where(usable, numbers, np.nan)


@dataclass(frozen=True, eq=False)
class StratifiedDepth(_Prior):
    """
    The default: a depth is as likely as the typical corona is dense there.

    The typical density is n₀(r) of Paraschiv & Judge (2022).

    Parameters
    ----------
    limit : `~astropy.units.Quantity`, optional
        The largest distance from the plane of the sky: 2.5 R☉ by default.
    """

    _quantity = "depth"
    _takes_maps = False
    limit: u.Quantity = _given(u.R_sun, "positive", default_factory=lambda: 2.5 * u.R_sun)


@dataclass(frozen=True, eq=False)
class FlatDepth(_Prior):
    """
    Every depth is equally likely, as on the grid of Paraschiv & Judge (2022).

    Parameters
    ----------
    limit : `~astropy.units.Quantity`, optional
        The largest distance from the plane of the sky: 2.5 R☉ by default.
    """

    _quantity = "depth"
    _takes_maps = False
    limit: u.Quantity = _given(u.R_sun, "positive", default_factory=lambda: 2.5 * u.R_sun)


@dataclass(frozen=True, eq=False)
class KnownDepth(_Prior):
    """
    A fixed or Gaussian depth, such as the plane of the sky or a map from stereoscopy.

    Unless the depth is 0, it tells a solution from its mirror twin.

    Parameters
    ----------
    depth : `~astropy.units.Quantity` or map
        The distance from the plane of the sky, positive toward the observer.
    error : `~astropy.units.Quantity` or map, optional
        Its 1σ error. By default the depth is fixed.

    Examples
    --------
    >>> import astropy.units as u
    >>> from sunpy_cledb.priors import KnownDepth
    >>> plane_of_sky = KnownDepth(0 * u.R_sun)
    >>> near_it = KnownDepth(0 * u.R_sun, 100 * u.Mm)
    """

    _quantity = "depth"
    depth: _QuantityOrMap = _given(u.R_sun)
    error: _QuantityOrMap = _given(u.R_sun, "zero or more", default_factory=lambda: 0 * u.R_sun)


@dataclass(frozen=True, eq=False)
class FlatDensity(_Prior):
    """
    The default: the log density is equally likely anywhere near that of the typical corona, n₀(r).

    Parameters
    ----------
    range_dex : `float`, optional
        How far it may lie on either side, in factors of ten: 2 by default.
    """

    _quantity = "density"
    _takes_maps = False
    range_dex: float = _given(u.one, "positive", default=2.0)


@dataclass(frozen=True, eq=False)
class KnownDensity(_Prior):
    """
    An electron density from elsewhere, such as EUV line ratios or white light.

    A density from the lines being inverted would count those data twice.

    Parameters
    ----------
    density : `~astropy.units.Quantity` or map
        The electron density.
    error_dex : `float` or map
        The 1σ error of its decimal logarithm.
    """

    _quantity = "density"
    density: _QuantityOrMap = _given(u.cm**-3, "positive")
    error_dex: float | _QuantityOrMap = _given(u.one, "zero or more")


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownField(_Prior):
    """
    The field's strength or its line-of-sight component, from elsewhere. Give one of the two.

    Either turns the direction that I, Q and U give into a field vector. To use both, give two objects.

    Parameters
    ----------
    b : `~astropy.units.Quantity` or map, optional
        The strength. It says nothing of the sign, so without V both signs are returned.
    b_los : `~astropy.units.Quantity` or map, optional
        The component toward the observer.
    error : `~astropy.units.Quantity` or map
        The 1σ error.

    Examples
    --------
    >>> import astropy.units as u
    >>> from sunpy_cledb.priors import KnownField
    >>> prior = KnownField(b_los=-4 * u.G, error=0.5 * u.G)
    """

    b: _QuantityOrMap | None = _given(u.G, "positive", default=None)
    b_los: _QuantityOrMap | None = _given(u.G, default=None)
    error: _QuantityOrMap = _given(u.G, "zero or more")

    def __post_init__(self) -> None:
        if (self.b is None) == (self.b_los is None):
            raise CledbError("Give KnownField either b or b_los. To use both, make one KnownField for each.")
        super().__post_init__()

    @property
    def _quantity(self) -> str:  # type: ignore[override]
        return "b_los" if self.b is None else "b"


@dataclass(frozen=True, eq=False)
class Waves(_Prior):
    """
    The phase speed of kink waves in the plane of the sky, and perhaps their direction.

    A speed c gives a sky-plane field of c √(1.2 μ₀ m_p n_e), with the density that is being fitted.
    The direction picks between azimuths 90° apart. Neither says anything of the field's sign.
    The maps of `~sunpy_cledb.track_waves` may be given in its place.

    Parameters
    ----------
    speed, error : `~astropy.units.Quantity` or map
        The phase speed and its 1σ error.
    direction, direction_error : `~astropy.units.Quantity` or map, optional
        The position angle along which the waves run, from solar north toward east, and its 1σ error.
        Angles 180° apart mean the same.

    Examples
    --------
    >>> import astropy.units as u
    >>> from sunpy_cledb.priors import Waves
    >>> prior = Waves(500 * u.km / u.s, 40 * u.km / u.s, direction=75 * u.deg, direction_error=5 * u.deg)
    """

    _quantity = "waves"
    speed: _QuantityOrMap = _given(u.km / u.s, "positive")
    error: _QuantityOrMap = _given(u.km / u.s, "zero or more")
    _: KW_ONLY
    direction: _QuantityOrMap | None = _given(u.deg, default=None)
    direction_error: _QuantityOrMap | None = _given(u.deg, "zero or more", default=None)

    def __post_init__(self) -> None:
        if (self.direction is None) != (self.direction_error is None):
            raise CledbError("Give Waves both direction and direction_error, or neither.")
        super().__post_init__()
