"""The typical corona of Paraschiv & Judge (2022), and the axes along which they search about it."""

import astropy.units as u
import numpy as np

_SCALE_HEIGHT = 0.0718
#: The densities are multiples of `reference_density`.
PAPER_AXES = {
    "density": np.logspace(-2, 2, 15) * u.one,
    "los_depth": np.linspace(-2.5, 2.5, 100) * u.R_sun,
    "phi": np.arange(1, 360, 2) * u.deg,
    "theta": np.arange(1, 180, 2) * u.deg,
}


def reference_density(r: float | np.ndarray) -> np.ndarray:
    """Return n0 of Paraschiv & Judge (2022) in cm⁻³, at ``r`` solar radii from Sun centre."""
    return 3e8 * np.exp((1 - r) / _SCALE_HEIGHT) + 1e8 * (0.036 * r**-1.5 + 1.55 * r**-6.0)
