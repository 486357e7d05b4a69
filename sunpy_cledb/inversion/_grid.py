"""The axes of the grid search."""

import dataclasses
import math

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.limits import MAX_GRID_ENTRIES, check_limit
from sunpy_cledb.database import PAPER_AXES, reference_density

_MAX_CELLS = 2**18
_MAX_DIRECTIONS = 2**22
_UNITS = {
    "density": (u.one, u.cm**-3),
    "los_depth": (u.R_sun,),
    "phi": (u.deg,),
    "theta": (u.deg,),
    "elongation_step": (u.R_sun,),
}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Grid:
    """
    The plasmas that ``invert(..., method="grid")`` compares with each pixel.

    The defaults are those of Paraschiv & Judge (2022): 24.3 million entries for each elongation.
    An axis may hold one value, and need not be even. It is stored sorted, without repeats.

    Parameters
    ----------
    density : array-like or `~astropy.units.Quantity`, optional
        Electron densities: multiples of the paper's n₀(r) as plain numbers or in dex, or absolute
        values in a unit such as cm⁻³. By default 15, from −2 to 2 dex.
    los_depth : `~astropy.units.Quantity`, optional
        Distances from the plane of the sky, positive toward the observer. By default 100, within ±2.5 R☉.
    phi, theta : `~astropy.units.Quantity`, optional
        The field points along (sin θ cos φ, sin θ sin φ, cos θ). The axes are toward the observer,
        away from Sun centre on the sky, and 90° counter-clockwise from that: on the west limb, the
        last two are west and north. By default 180 and 90 angles, at the centres of 2° cells.
    elongation_step : `~astropy.units.Quantity`, optional
        A pixel is searched at the nearest multiple of this, by default 0.01 R☉. With zero it is
        searched at its own elongation, which is far slower.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> from sunpy_cledb import Grid
    >>> Grid().size
    24300000
    >>> Grid(density=np.linspace(-1, 1, 81) * u.dex, los_depth=0 * u.R_sun)
    <Grid of 81 densities × 1 depths × 180 φ × 90 θ, at elongations 0.01 R☉ apart>
    """

    density: u.Quantity = dataclasses.field(default_factory=PAPER_AXES["density"].copy)
    los_depth: u.Quantity = dataclasses.field(default_factory=PAPER_AXES["los_depth"].copy)
    phi: u.Quantity = dataclasses.field(default_factory=PAPER_AXES["phi"].copy)
    theta: u.Quantity = dataclasses.field(default_factory=PAPER_AXES["theta"].copy)
    elongation_step: u.Quantity = dataclasses.field(default_factory=lambda: 0.01 * u.R_sun)

    def __post_init__(self) -> None:
        axes = {name: _axis(name, getattr(self, name)) for name in _UNITS}
        step = axes["elongation_step"]
        if step.size != 1 or not 0 <= step.value[0] <= 1:
            raise CledbError("The grid's elongation_step must be one length, from 0 to 1 solar radius.")
        for name, values in (axes | {"elongation_step": step[0]}).items():
            object.__setattr__(self, name, values)
        if self.density.value[0] <= 0:
            raise CledbError("The grid's densities must be positive. Give logarithms the unit u.dex.")
        if self.density.unit == u.one and self.density.value[0] > 1e5:
            raise CledbError(
                "The grid's densities have no unit, so they count as multiples of the reference corona, "
                "and are far too large for that. Give them a unit such as u.cm**-3."
            )
        if self.theta.value[0] < 0 or self.theta.value[-1] > 180 + 1e-4:
            raise CledbError("The grid's theta is a polar angle. Keep it between 0° and 180°.")
        remedy = "Use fewer values, or the posterior method, which needs no grid."
        check_limit(self.size, MAX_GRID_ENTRIES, "grid entries", remedy)
        check_limit(math.prod(self.shape[:2]), _MAX_CELLS, "pairs of density and depth", remedy)
        check_limit(math.prod(self.shape[2:]), _MAX_DIRECTIONS, "field directions", remedy)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of densities, depths, φ and θ."""
        return self.density.size, self.los_depth.size, self.phi.size, self.theta.size

    @property
    def size(self) -> int:
        """The number of entries for each elongation."""
        return math.prod(self.shape)

    def __repr__(self) -> str:
        axes = "{} densities × {} depths × {} φ × {} θ".format(*self.shape)
        return f"<Grid of {axes}, at elongations {self.elongation_step.value:g} R☉ apart>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._settings() == other._settings()

    def __hash__(self) -> int:
        return hash(self.shape)

    def _settings(self) -> dict[str, list[float] | float | str]:
        """Return the axes as plain lists, in solar radii and degrees."""
        density_unit = "n0" if self.density.unit == u.one else "cm-3"
        return {name: getattr(self, name).value.tolist() for name in _UNITS} | {"density_unit": density_unit}

    def _log_densities(self, r: np.ndarray) -> np.ndarray:
        """Return log10 of the densities in cm⁻³, as (density, radius)."""
        scale = reference_density(r) if self.density.unit == u.one else np.ones_like(r)
        return np.log10(self.density.value[:, None] * scale)

    def _nearest_elongation(self, elongation: np.ndarray) -> np.ndarray:
        """Return the elongations at which pixels are searched. None lies on the disc."""
        step = self.elongation_step.value
        if step == 0:
            return elongation
        return step * np.maximum(np.rint(elongation / step), np.ceil(1 / step - 1e-9))


def _axis(name: str, given: ArrayLike) -> u.Quantity:
    try:
        values = u.Quantity(given, subok=True, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"The grid's {name} must be a Quantity, not {type(given).__name__}.") from None
    if name == "density" and values.unit == u.dex:
        values = u.Dex(values.value)
    values = getattr(values, "physical", values)
    unit = next((unit for unit in _UNITS[name] if values.unit.is_equivalent(unit)), None)
    if unit is None:
        raise CledbError(
            f"The grid's {name} has the unit '{values.unit}'. "
            f"Give its values as a Quantity in a unit such as {_UNITS[name][-1]}."
        )
    if values.ndim > 1 or values.size == 0 or not np.isfinite(values).all():
        raise CledbError(f"The grid's {name} must be one finite value, or a 1-D array of them.")
    values = np.unique(values.to_value(unit)) << unit
    values.flags.writeable = False
    return values
