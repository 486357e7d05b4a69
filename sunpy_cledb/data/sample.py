"""
A small synthetic observation of a whole corona, and the truth behind it. Nothing is downloaded.

The corona is three-dimensional, and its light is summed along each line of sight. It was drawn as those
of the sight-line library were, but the model was not fitted to it.

Examples
--------
>>> from sunpy_cledb.data import sample
>>> sample.observation().lines
('Fe XIII 1074', 'Fe XIII 1079')
>>> sample.truth()["density"].shape
(128, 128)
"""

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

from sunpy_cledb._coordinates import limb_wcs
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.constants import LOBES_PER_MOMENT
from sunpy_cledb._utils.shipped import Shipped
from sunpy_cledb._utils.trees import DATA
from sunpy_cledb.atomic import LINES, peak_temperature_of
from sunpy_cledb.database import stokes_cube, typical_fwhm
from sunpy_cledb.observation import Observation
from sunpy_cledb.results import Maps, make_maps

__all__ = ["observation", "truth"]


def observation(counts: float = 1e8, *, seed: int = 0) -> Observation:
    """
    Observe the sample corona in Stokes IQUV of Fe XIII 1074 and 1079.

    Parameters
    ----------
    counts : `float`, optional
        The photons of 1074 in a pixel of median brightness. Brighter pixels get more. By default the
        direction and the density are well measured, and V only where the field is strongest.
    seed : `int`, optional
        The seed of the noise.

    Returns
    -------
    `~sunpy_cledb.Observation`
        128 × 128 pixels, with light from 1.03 to 1.52 solar radii.
    """
    if not 0 < counts < np.inf:
        raise CledbError(f"counts must be a positive number, not {counts!r}.")
    wcs, (arrays, origin) = _read()
    intensity, random, cubes = arrays["stokes"][0, 0], np.random.default_rng(seed), []
    error = np.sqrt(intensity * np.nanmedian(intensity) / counts)
    for entry, stokes in zip(origin["database"]["lines"], arrays["stokes"].astype(float), strict=True):
        line = LINES[entry["name"]]
        width = typical_fwhm(line, peak_temperature_of(line))
        stokes[3] *= LOBES_PER_MOMENT / width
        stokes += error * random.standard_normal(stokes.shape)
        cubes.append(stokes_cube(line, stokes, error, wcs, None, np.full(error.shape, width)))
    return Observation(cubes)


def truth() -> Maps:
    """
    Return what the sample corona holds along each line of sight, weighted by the light of Fe XIII 1074.

    Returns
    -------
    `~sunpy_cledb.Maps`
        The quantities that `~sunpy_cledb.sight_line` estimates, each as (y, x).
    """
    wcs, (arrays, _) = _read()
    arrays |= {"density": 10 ** arrays["log_density"], "azimuth": np.degrees(arrays["azimuth"]) % 180}
    units = {"density": "cm-3", "los_distance": "solRad", "los_spread": "solRad"}
    units |= {"b_los": "G", "b_sky": "G", "b": "G", "azimuth": "deg"}
    return make_maps("truth", wcs, {key: arrays[key] for key in units}, units, lines=["Fe XIII 1074"])


def _read() -> tuple[WCS, Shipped]:
    corona = Shipped.read(DATA / "corona")
    return limb_wcs(corona.arrays["b"].shape, corona.origin["recipe"]["arcsec_per_pixel"] * u.arcsec), corona
