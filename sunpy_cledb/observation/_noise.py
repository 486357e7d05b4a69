"""Errors for line-integrated data that came without, from the scatter between neighbouring pixels."""

from dataclasses import dataclass

import numpy as np

#: The error, as a fraction of I, where there are too few pixels to estimate one.
FALLBACK_ERROR = 1e-3
_FEWEST_SAMPLES = 30
_SAMPLES_PER_LEVEL = 300
_MOST_LEVELS = 8
_LONG_ROW = 64
#: The median absolute second difference of unit Gaussian noise.
_MEDIAN_CURVATURE = 0.67449 * np.sqrt(6)
#: Noise is much the same in I, Q, U and V. Scatter past this many times the least is the Sun's own.
_LARGEST_RATIO = 3.0
_FLOOR = 1e-7


@dataclass(frozen=True)
class NoiseModel:
    """The noise of I, Q, U and V as a function of I."""

    #: Ascending intensities, and the (4, level) noise at each. Both are empty if nothing is known.
    levels: np.ndarray
    sigmas: np.ndarray

    @classmethod
    def estimate(cls, blocks: list[np.ndarray]) -> "NoiseModel":
        """Measure the noise in (4, y, x) blocks, by second differences, which ignore smooth structure."""
        intensities, curvatures = [], []
        for block in blocks:
            along = block if block.shape[2] >= block.shape[1] else block.swapaxes(1, 2)
            along = np.where(np.isfinite(along) & (along[0] != 0), along, np.nan)
            # Next neighbours share their noise if the image has ever been interpolated.
            reach = 2 if along.shape[2] >= _LONG_ROW else 1
            before, middle, after = (
                along[..., : -2 * reach],
                along[..., reach:-reach],
                along[..., 2 * reach :],
            )
            intensities.append(middle[0].ravel())
            curvatures.append(np.abs(before - 2 * middle + after).reshape(4, -1))
        intensity, curvature = np.concatenate(intensities), np.concatenate(curvatures, axis=1)
        usable = np.flatnonzero((intensity > 0) & np.isfinite(curvature[0]))
        if usable.size < _FEWEST_SAMPLES:
            return cls(np.empty(0), np.empty((4, 0)))
        count = int(np.clip(usable.size // _SAMPLES_PER_LEVEL, 1, _MOST_LEVELS))
        groups = np.array_split(usable[np.argsort(intensity[usable])], count)
        levels = np.array([np.median(intensity[group]) for group in groups])
        scatter = np.array([[_scatter(plane[group]) for group in groups] for plane in curvature])
        if np.isinf(scatter).all(axis=0).any():
            return cls(np.empty(0), np.empty((4, 0)))
        return cls(
            levels, np.maximum(np.minimum(scatter, _LARGEST_RATIO * scatter.min(axis=0)), _FLOOR * levels)
        )

    def errors(self, intensity: np.ndarray) -> np.ndarray:
        """Return the (4, ...) errors of pixels with this intensity."""
        if not self.levels.size:
            return np.broadcast_to(FALLBACK_ERROR * np.abs(intensity), (4, *intensity.shape))
        # Past the brightest level measured, noise grows as that of photons does.
        growth = np.sqrt(np.maximum(intensity / self.levels[-1], 1))
        return np.array([np.interp(intensity, self.levels, sigma) * growth for sigma in self.sigmas])


def _scatter(curvature: np.ndarray) -> float:
    known = curvature[np.isfinite(curvature)]
    # A plane that is absent or constant says nothing about the noise.
    typical = np.median(known) if known.size >= _FEWEST_SAMPLES else 0.0
    return float(typical / _MEDIAN_CURVATURE) if typical > 0 else np.inf
