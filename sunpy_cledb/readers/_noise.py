"""Estimate the noise of an image that comes without errors, from its scatter between pixels."""

import numpy as np

_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])
#: Has unit response to white noise, and none to anything that is straight along either axis.
_STENCIL = np.outer(_SECOND_DIFFERENCE, _SECOND_DIFFERENCE).ravel() / 6
_MOST_SAMPLES = 40_000
_LEAST_SAMPLES = 20
_SAMPLES_PER_BIN = 250
# Closer together at the bright end, where few pixels span a wide range.
_BIN_EDGES = np.array([0.2, 0.4, 0.6, 0.75, 0.87, 0.94, 0.975, 0.99])
_SIGMA_PER_MEDIAN = 1.4826
_CLIP = 4.0


def estimate_noise(image: np.ndarray, brightness: np.ndarray) -> np.ndarray | None:
    """
    Return the 1σ noise at each pixel, as a function of the ``brightness`` that causes it.

    Missing pixels are NaN. Return None if too few remain. Fine structure counts as noise.
    """
    # The pipelines interpolate, which ties each pixel's noise to its neighbours'. So skip those.
    for reach in (2, 1):
        residuals, levels = _samples(image, brightness, reach)
        if len(residuals) >= _LEAST_SAMPLES:
            break
    else:
        return None
    order = np.argsort(levels)
    bins = np.split(order, _bin_starts(len(order)))
    centres = [np.median(levels[members]) for members in bins]
    sigmas = [_robust_rms(residuals[members]) for members in bins]
    return np.interp(brightness, centres, sigmas).astype(np.float32)


def _samples(image: np.ndarray, brightness: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    inner = np.isfinite(image[reach:-reach, reach:-reach])
    rows, columns = np.nonzero(inner)
    stride = 1 + len(rows) // _MOST_SAMPLES
    down, across = np.mgrid[:3, :3].reshape(2, 9, 1) * reach
    patch = rows[::stride] + down, columns[::stride] + across
    # The mean of a patch is independent of its residual, so sorting by it selects no noise.
    residuals, levels = _STENCIL @ image[patch], brightness[patch].mean(axis=0)
    usable = np.isfinite(residuals + levels)
    return residuals[usable], levels[usable]


def _bin_starts(count: int) -> list[int]:
    starts = [0]
    for start in (_BIN_EDGES * count).astype(int):
        if min(start - starts[-1], count - start) >= _SAMPLES_PER_BIN:
            starts.append(start)
    return starts[1:]


def _robust_rms(residuals: np.ndarray) -> float:
    sizes = np.abs(residuals)
    kept = sizes[sizes <= _CLIP * _SIGMA_PER_MEDIAN * np.median(sizes)]
    return float(np.sqrt(np.mean(kept**2)))
