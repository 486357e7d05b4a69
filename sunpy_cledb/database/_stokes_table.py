"""The paper's table of Stokes parameters, written out in full for one elongation."""

from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.constants import LOBES_PER_MOMENT
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, check_limit
from sunpy_cledb._utils.quantities import PER_CM3, legendre, log10, plain
from sunpy_cledb.database._corona import PAPER_AXES, reference_density
from sunpy_cledb.database._stokes import stokes_parameters, typical_fwhm

if TYPE_CHECKING:
    from sunpy_cledb.database._database import Emitters


def stokes_table(
    emitters: "Emitters",
    elongation: u.Quantity,
    densities: ArrayLike | u.Quantity | None,
    los_depth: u.Quantity | None,
    phi: u.Quantity | None,
    theta: u.Quantity | None,
) -> dict[str, u.Quantity]:
    """See `Database.stokes_table`. All lines of ``emitters`` are at one temperature."""
    height = plain(elongation, u.R_sun, "elongation")
    if height.ndim or not 1 <= height <= emitters.radius_range[1]:
        raise CledbError(f"elongation must be one value from 1 to {emitters.radius_range[1]:g} solar radii.")
    given = None if densities is None else u.Quantity(densities, subok=True)
    absolute = given is not None and given.unit.is_equivalent(PER_CM3)
    factors = _axis(given, PER_CM3 if absolute else u.one, "density")
    depths = _axis(los_depth, u.R_sun, "los_depth")
    phis, thetas = _axis(phi, u.deg, "phi"), _axis(theta, u.deg, "theta")
    lines = emitters.lines
    shape = (factors.size, depths.size, phis.size, thetas.size, len(lines), 4)
    check_limit(
        4 * np.prod(shape, dtype=float), MAX_BYTES_IN_MEMORY, "bytes of Stokes table", "Use shorter axes."
    )

    across = np.sin(np.radians(thetas))
    toward, west = np.cos(np.radians(phis))[:, None] * across, np.sin(np.radians(phis))[:, None] * across
    azimuth = np.arctan2(-west, np.cos(np.radians(thetas)))
    radii = np.hypot(depths, height)
    density = factors[:, None] * (np.ones_like(radii) if absolute else reference_density(radii))
    widths = np.array([typical_fwhm(line, 10 ** emitters.log_temperature(line.name)) for line in lines])
    table = np.empty(shape, np.float32)
    for index, (depth, radius) in enumerate(zip(depths, radii, strict=True)):
        p2 = legendre((depth * toward + height * west) / radius)
        stokes = np.empty((len(lines), 4, factors.size, *p2.shape))
        for own, line in zip(stokes, lines, strict=True):
            emission = emitters.emission_grid(line.name, log10(density[:, index]), radius, p2)
            emissivity, alignment = (values.reshape(own.shape[1:]) for values in emission)
            own[...] = stokes_parameters(line, emissivity, alignment, toward, azimuth, toward)
        stokes[:, 3] *= (LOBES_PER_MOMENT / widths)[:, None, None, None]
        table[:, index] = np.moveaxis(stokes / stokes[0, 0], (0, 1), (-2, -1))
    return {
        "stokes": table << u.one,
        "density": density * PER_CM3,
        "los_depth": depths * u.R_sun,
        "phi": phis * u.deg,
        "theta": thetas * u.deg,
        "fwhm": widths * u.nm,
    }


def _axis(given: u.Quantity | None, unit: u.UnitBase, name: str) -> np.ndarray:
    values = np.atleast_1d(plain(PAPER_AXES[name].copy() if given is None else given, unit, name))
    if values.ndim != 1 or values.size == 0 or not np.isfinite(values).all():
        raise CledbError(f"{name} must be a list of finite values.")
    return values
