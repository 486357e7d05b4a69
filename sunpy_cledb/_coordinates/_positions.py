"""Where solutions lie in space, and their field in the Sun's own axes."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

from sunpy_cledb._coordinates._sky import SOLAR_RADIUS, sky_direction

HELIOGRAPHIC = ("b_r", "b_theta", "b_phi")


class SightLines:
    """The line of sight of each pixel. Vectors are (3, y, x), on the axes of sunpy's Heliocentric frame."""

    def __init__(self, wcs: WCS, shape: tuple[int, int]) -> None:
        self._wcs, self._shape = wcs, shape
        west, north, forward = sky_direction(wcs, *np.indices(shape))
        #: The axes of a solution: toward the observer, and west and north at right angles to that.
        self.toward = _unit(np.array([-west, -north, forward]))
        self.west = _unit(np.array([forward, np.zeros(shape), west]))
        self.north = np.cross(self.toward, self.west, axis=0)
        tilt = np.radians(wcs.wcs.aux.hglt_obs)
        self._pole = np.array([0.0, np.cos(tilt), np.sin(tilt)])[:, None, None]
        self._observer = np.array([0.0, 0.0, wcs.wcs.aux.dsun_obs / SOLAR_RADIUS])[:, None, None]
        #: From the observer to where the line of sight passes nearest to Sun centre, in solar radii.
        self._nearest = self._observer[2] * self.toward[2]

    def positions(self, depth: np.ndarray) -> SkyCoord:
        """Return the points at ``depth`` (..., y, x), in solar radii toward the observer."""
        sky = self._wcs.array_index_to_world(*np.indices(self._shape))
        distance = (self._nearest - depth) * u.R_sun
        return SkyCoord(sky.Tx, sky.Ty, distance, frame=sky.frame.replicate_without_data())

    def points(self, depth: np.ndarray) -> np.ndarray:
        """Return the vectors from Sun centre to ``depth`` (y, x), in solar radii."""
        return self._observer - (self._nearest - depth) * self.toward

    def direction(self, inclination: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        """Return the unit vectors of fields whose angles (y, x) are in degrees."""
        inclination, azimuth = np.radians(inclination), np.radians(azimuth)
        on_sky = np.cos(azimuth) * self.north - np.sin(azimuth) * self.west
        return np.cos(inclination) * self.toward + np.sin(inclination) * on_sky

    def heliographic(
        self, depth: np.ndarray, b_los: np.ndarray, b_west: np.ndarray, b_north: np.ndarray
    ) -> list[np.ndarray]:
        """Return the (r, θ, φ) components of one (y, x) plane of solutions."""
        field = b_los * self.toward + b_west * self.west + b_north * self.north
        outward = _unit(self.points(depth))
        westward = _unit(np.cross(self._pole, outward, axis=0))
        return [(field * x).sum(axis=0) for x in (outward, np.cross(westward, outward, axis=0), westward)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return vectors / np.linalg.norm(vectors, axis=0)
