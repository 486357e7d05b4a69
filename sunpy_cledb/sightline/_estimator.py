"""Estimate the blocks of an observation."""

from typing import Any

import astropy.units as u
import numpy as np

from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.regions import Region
from sunpy_cledb.observation import (
    Blocks,
    Measurements,
    Observation,
    blocks_of,
    check_frame,
    check_observation,
)
from sunpy_cledb.priors import AlignedPriors
from sunpy_cledb.results import Arrays, Item, Maps, map_blocks
from sunpy_cledb.sightline._estimate import WavePixels, estimate
from sunpy_cledb.sightline._model import read_model
from sunpy_cledb.sightline._signals import PAIR, signals_of

_UNITS = {
    "density": "cm-3",
    "los_distance": "solRad",
    "los_spread": "solRad",
    "b_los": "G",
    "b_sky": "G",
    "b": "G",
}
_BLOCK_PIXELS = 2**14


def sight_line(
    observation: Observation,
    prior: object = None,
    *,
    calibration_error: float | u.Quantity | None = None,
    polarization_error: float | u.Quantity | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Maps:
    """
    Estimate what the corona holds along each line of sight, as means weighted by the light of Fe XIII 1074.

    The estimates rest on a library of model coronas. See :doc:`/methods/sight_line` for what it assumes.

    Parameters
    ----------
    observation : `~sunpy_cledb.Observation`
        Fe XIII 1074, alone or with 1079, as IQUV, IQU or I. Other lines are left aside. If the data
        are Dask arrays, so are the maps.
    prior : `~sunpy_cledb.Maps` or `sunpy_cledb.priors.Waves`, optional
        The waves' speed, which gives ``b_sky`` with the density, and their direction.
    calibration_error : `float` or `~astropy.units.Quantity`, optional
        The relative 1σ error of the ratio of the two lines, such as ``0.1`` or ``10 * u.percent``.
        By default, the instrument's usual error, or none for other data.
    polarization_error : `float` or `~astropy.units.Quantity`, optional
        A 1σ error of Q/I and U/I that is added in quadrature to their noise.
        By default, the instrument's usual error, or none for other data.
    threads : `int`, optional
        By default, one for each core. The result does not depend on it.
    progress : `bool`, optional
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    `~sunpy_cledb.Maps`
        ``density``, ``los_distance``, ``los_spread``, ``b_los``, ``b_sky`` and ``b`` as (quantile, y, x),
        at 2.5, 16, 50, 84 and 97.5 %. ``azimuth``, from 0 to 180° from north toward east, is the middle
        of the most probable 30°, and ``azimuth_probability`` the chance that the truth is within 15° of
        it. ``flags`` holds the `~sunpy_cledb.Flag` bits. What the data do not measure is NaN.

    Examples
    --------
    >>> import sunpy_cledb as cledb
    >>> from sunpy_cledb.data import sample
    >>> maps = cledb.sight_line(sample.observation())
    >>> maps.to_map("density", quantile=50).unit
    Unit("1 / cm3")
    """
    check_observation("sight_line", observation)
    blocks = blocks_of(observation)
    if not has_sight_line(observation):
        raise CledbError(
            f"sight_line needs {PAIR[0]}, alone or with {PAIR[1]}, and the observation has "
            f"{' and '.join(observation.lines)}. For other lines, use invert or line_of_sight_field."
        )
    priors = AlignedPriors(prior, blocks)
    if others := [name for name in priors.given if name != "Waves"]:
        raise CledbError(f"sight_line takes only waves as a prior, not {others[0]}, which is for invert.")
    if priors.given and PAIR[1] not in observation.lines:
        warn(f"Without {PAIR[1]} there is no density, so the waves give the direction but not the strength.")
    estimator = SightLineEstimator(blocks, priors, calibration_error, polarization_error)
    check_frame(observation)
    options: dict[str, Any] = {"threads": threads, "progress": progress, "block_pixels": _BLOCK_PIXELS}
    return map_blocks(
        observation, estimator, estimator.items, content="sight line", meta=estimator.meta, **options
    )


def has_sight_line(observation: Observation) -> bool:
    """Tell whether the lines allow an estimate."""
    return PAIR[0] in observation.lines


class SightLineEstimator:
    """Turns a block into the arrays of `sight_line`. It pickles without the model."""

    def __init__(
        self,
        blocks: Blocks,
        priors: AlignedPriors,
        calibration_error: float | u.Quantity | None,
        polarization_error: float | u.Quantity | None,
    ) -> None:
        names = [line.name for line in blocks.lines]
        self._lines = [names.index(name) for name in PAIR if name in names]
        by_line, self._polarization_error = blocks.systematic_errors(calibration_error, polarization_error)
        self._calibration_error = float(np.linalg.norm(by_line[self._lines]))
        self._priors = priors if "Waves" in priors.given else None
        self.items = {key: Item((len(QUANTILES),), unit) for key, unit in _UNITS.items()}
        self.items |= {"azimuth": Item((), "deg"), "azimuth_probability": Item(()), "flags": Item(())}
        self.meta = {
            "method": "sight line",
            "model": {"checksum": read_model().to_ship().checksum, "recipe": read_model().origin["recipe"]},
            "calibration_error": self._calibration_error,
            "polarization_error": self._polarization_error,
            "prior": [entry for entry in priors.description if entry["type"] == "Waves"],
        }

    def __call__(self, block: Measurements, region: Region) -> Arrays:
        """Return the (..., y, x) arrays of ``block``."""
        flags = block.flags.astype(np.int32)
        usable = (block.values[self._lines[0], 0] > 0) & (block.elongation >= 1)
        flags[~np.isfinite(block.elongation)] |= int(Flag.NO_DATA)
        arrays = {
            key: np.full((*x.leading, usable.size), np.nan, np.float32) for key, x in self.items.items()
        }
        arrays["flags"] = flags.ravel()
        if (pixels := np.flatnonzero(usable)).size:
            values, errors = np.full((2, len(PAIR), 4, len(pixels)), np.nan)
            for place, line in enumerate(self._lines):
                block.values[line].reshape(4, -1).take(pixels, 1, values[place], "clip")
                block.errors[line].reshape(4, -1).take(pixels, 1, errors[place], "clip")
            # Noise can make the weak line negative, but an exact zero stands for no data.
            missing = ~(abs(values[1, 0]) > 0)
            values[1][:, missing] = np.nan
            # Absurd values overflow, and are then outside the library.
            with np.errstate(all="ignore"):
                elongation, alpha = block.elongation[usable], block.alpha[usable]
                systematic = self._calibration_error, self._polarization_error
                signals = signals_of(values, errors, elongation, alpha, *systematic)
                found = estimate(read_model(), signals, self._waves(region, usable))
            found["flags"] |= flags[usable] & ~int(Flag.NO_DATA | Flag.FIT_FAILED)
            found["flags"] |= (missing & (len(self._lines) > 1)) * int(Flag.ONE_LINE)
            for key, part in found.items():
                arrays[key][..., pixels] = part
        return {key: x.reshape(*x.shape[:-1], *usable.shape) for key, x in arrays.items()}

    def _waves(self, region: Region, usable: np.ndarray) -> WavePixels | None:
        if self._priors is None:
            return None
        keys = "waves_speed", "waves_error", "waves_direction", "waves_direction_error"
        speed, error, *angles = (self._priors.at(key, region, usable) for key in keys)
        return WavePixels(speed, error, *map(np.radians, angles))
