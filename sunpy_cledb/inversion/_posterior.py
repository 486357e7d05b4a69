"""The continuous method: prepare pixels for the posterior's kernels, and flag what they find."""

import functools
from typing import Any

import numpy as np
from scipy.special import chdtri

from sunpy_cledb._flags import Flag
from sunpy_cledb._kernels.posterior import records
from sunpy_cledb._kernels.posterior.pixels import invert_pixels
from sunpy_cledb._kernels.posterior.quantiles import prior_shares, quantiles_of
from sunpy_cledb._kernels.posterior.table import Table, build_table
from sunpy_cledb._utils.constants import SIGNIFICANT
from sunpy_cledb._utils.regions import Region
from sunpy_cledb.database import Emitters, reference_density, stokes_constants
from sunpy_cledb.inversion._prior_arrays import DENSITY_ORIGIN, fill_priors
from sunpy_cledb.inversion._solver import POOR_FIT_CHANCE, Shapes, van_vleck_flags
from sunpy_cledb.observation import Measurements, signal_flags
from sunpy_cledb.priors import AlignedPriors

#: The rounding of the kernels' float32 model, as a share of a line's I and of its polarization.
_I_ROUNDING, _LINEAR_ROUNDING = 2e-7, 1e-6
#: In G⁻² for the brightest line. More would overflow float32.
_LARGEST_MOMENT_WEIGHT = 1e12
#: With no information from the data, the prior has 68 % of its mass in the depth's 68 % interval.
_PRIOR_SHARE = 0.5
_DENSITY_EDGE_DEX = 0.05
#: The draws of so many pixels stay in the cache until they are sorted.
_PIXELS_AT_ONCE = 128


class PosteriorSolver:
    """A `Solver`. ``calibration`` is each line's relative error, and ``floor`` that of Q/I and U/I."""

    def __init__(
        self,
        emitters: Emitters,
        priors: AlignedPriors,
        n_solutions: int,
        calibration: np.ndarray,
        floor: float,
    ) -> None:
        self._constants = np.array([stokes_constants(line) for line in emitters.lines]).T[..., None]
        self._zeeman = self._constants[-1]
        self._radii, self._log_densities = emitters.radius_range, emitters.log_density_range
        self._priors, self._n_solutions = priors, n_solutions
        self._calibration, self._floor = calibration, floor
        self._table = _tabulate(emitters)

        self.shapes: Shapes = {
            **dict.fromkeys(records.SOLUTION_KEYS, (n_solutions,)),
            **{f"quantiles/{key}": (len(records.LEVELS),) for key in records.QUANTILE_KEYS},
            "model": (n_solutions, len(emitters.lines), 4),
            "remaining_probability": (),
            "flags": (),
        }
        self.settings: dict[str, Any] = {
            "n_solutions": n_solutions,
            "line_calibration_errors": calibration.tolist(),
            "polarization_error": floor,
        }

    def __call__(self, block: Measurements, usable: np.ndarray, region: Region) -> dict[str, np.ndarray]:
        """Invert the pixels of ``block`` where ``usable`` is true, in row order."""
        values, errors = block.values[..., usable], block.errors[..., usable]
        elongation, alpha = block.elongation[usable], block.alpha[usable]
        brightness = values[:, 0].max(axis=0)
        errors[:, 1:3] = np.hypot(errors[:, 1:3], self._floor * values[:, :1])
        pixels = np.zeros(alpha.size, records.PIXEL)
        pixels["elongation"] = elongation
        pixels["sin_alpha"], pixels["cos_alpha"] = np.sin(alpha), np.cos(alpha)
        with np.errstate(all="ignore"):
            fill_priors(self._priors, pixels, region, usable)
            pixels["covered"] = self._limit_to_table(pixels, elongation)
            signals = self._signals(values / brightness, errors / brightness, pixels)
            solutions, models, summaries, quantiles = self._run(pixels, signals)

            out = {key: solutions[..., column].T for column, key in enumerate(records.SOLUTION_KEYS)}
            out |= {f"quantiles/{key}": quantiles[:, row].T for row, key in enumerate(records.QUANTILE_KEYS)}
            for key in ("density", "quantiles/density"):
                out[key] = np.exp(np.float32(np.log(10)) * out[key]) * np.float32(10**DENSITY_ORIGIN)
            out["model"] = np.moveaxis(models, 0, -1) * brightness
            out["model"][:, :, 3] *= self._zeeman
            out["remaining_probability"] = np.maximum(summaries["remaining"], 0)

            flags = van_vleck_flags(elongation, alpha, out)
            flags |= signal_flags(values, errors) | _fit_flags(pixels, values, summaries)
        flags[~pixels["covered"]] = int(Flag.OUTSIDE_TABLE)
        return out | {"flags": flags}

    def _limit_to_table(self, pixels: np.ndarray, elongation: np.ndarray) -> np.ndarray:
        """Keep the depth within the database, and return where any of the prior is left."""
        reach = np.sqrt(self._radii[1] ** 2 - elongation**2)
        pixels["depth_limit"] = np.minimum(pixels["depth_limit"], reach)
        too_deep = (np.abs(pixels["depth"]) - reach) * np.sqrt(pixels["depth_weight"])
        middle, half = np.mean(self._log_densities) - DENSITY_ORIGIN, np.ptp(self._log_densities) / 2
        too_dense = (np.abs(pixels["density"] - middle) - half) * np.sqrt(pixels["density_weight"])
        return (elongation >= self._radii[0]) & (reach > 0) & (np.maximum(too_deep, too_dense) < SIGNIFICANT)

    def _signals(self, values: np.ndarray, errors: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Return (pixel, line) records of data in units of the brightest I, and note which lines lead."""
        i, linear = values[:, 0], np.nan_to_num(values[:, 1:3])
        polarized = (linear**2).sum(axis=1)
        noise = errors[:, 0] ** 2 + (_I_ROUNDING * i) ** 2
        variance = noise + (self._calibration[:, None] * i) ** 2
        share = noise / variance
        # Where a line's gain is uncertain, the noise of its I passes into its scaled polarization.
        relative = noise * (1 - share) / i**2 + _LINEAR_ROUNDING**2
        linear_variance = errors[:, 1:3] ** 2 + (polarized * relative)[:, None]
        linear_variance[np.isnan(linear_variance)] = np.inf
        polarizability, mean_g, aligned_g, zeeman = self._constants
        columns = {
            "i": i,
            "q": linear[:, 0],
            "u": linear[:, 1],
            "i_variance": variance,
            "q_variance": linear_variance[:, 0],
            "u_variance": linear_variance[:, 1],
            "noise_share": share,
            "moment": np.nan_to_num(values[:, 3] / zeeman),
            "moment_weight": np.minimum(np.nan_to_num((zeeman / errors[:, 3]) ** 2), _LARGEST_MOMENT_WEIGHT),
            "mean_g": mean_g,
            "aligned_g": np.where(polarizability == 0, 0, aligned_g / (3 * polarizability)),
        }
        signals = np.empty(i.shape[::-1], records.SIGNAL)
        for name, column in columns.items():
            signals[name] = column.T

        worse = linear_variance.max(axis=1)
        pixels["brightest"] = (i**2 / variance).argmax(axis=0)
        pixels["most_polarized"] = np.where(polarizability == 0, -1, polarized / worse).argmax(axis=0)
        pixels["polarized"] = ((polarizability != 0) & (polarized > 0)).any(axis=0)
        ratio_error = np.sort(variance / i**2, axis=0)[1]
        pixels["precision"] = np.sqrt(np.minimum(ratio_error, (worse / i**2).min(axis=0)))
        return signals

    def _run(self, pixels: np.ndarray, signals: np.ndarray) -> list[np.ndarray]:
        shapes = [(self._n_solutions, len(records.SOLUTION_KEYS)), (self._n_solutions, signals.shape[1], 4)]
        found: list[np.ndarray] = [np.full((pixels.size, *shape), np.nan, np.float32) for shape in shapes]
        found.append(summaries := np.full(pixels.size, np.nan, records.SUMMARY))
        quantiles = np.empty((pixels.size, len(records.QUANTILE_KEYS), len(records.LEVELS)), np.float32)
        work = records.workspace()
        for start in range(0, pixels.size, _PIXELS_AT_ONCE):
            part = slice(start, start + _PIXELS_AT_ONCE)
            drawn = np.full((*quantiles[part].shape[:2], records.DRAWS), np.nan, np.float32)
            invert_pixels(self._table, pixels[part], signals[part], work, *(x[part] for x in found), drawn)
            quantiles[part] = quantiles_of(drawn)
        summaries["depth_share"] = prior_shares(self._table, pixels, quantiles[:, 1, [1, 3]], work)
        return [*found, quantiles]


def _fit_flags(pixels: np.ndarray, values: np.ndarray, summaries: np.ndarray) -> np.ndarray:
    measured = np.isfinite(values)
    strength = (pixels["b_weight"] > 0).astype(int) + (pixels["wave_weight"] > 0)
    along = measured[:, 3].sum(axis=0) + (pixels["b_los_weight"] > 0)
    known = sum(pixels[f"{name}_weight"] > 0 for name in ("depth", "density", "direction"))
    # Brightness, density and two angles are fitted. The depth may be the prior's, so it is not counted.
    freedom = measured[:, :3].sum(axis=(0, 1)) + known + np.maximum(strength + along - 1, 0) - 4
    largest = chdtri(np.arange(max(freedom.max(), 1) + 1).clip(1), POOR_FIT_CHANCE)
    raised = {
        Flag.POOR_FIT: ~(summaries["least_chi2"] <= largest[freedom.clip(1)]),
        Flag.DENSITY_AT_EDGE: summaries["density_margin"] < _DENSITY_EDGE_DEX,
        Flag.DEPTH_FROM_PRIOR: summaries["depth_share"] > _PRIOR_SHARE,
        Flag.B_UPPER_LIMIT: (along > 0) & (strength == 0) & (summaries["b_los_significance"] < SIGNIFICANT),
    }
    return functools.reduce(np.bitwise_or, (where * np.uint16(flag) for flag, where in raised.items()))


def _tabulate(emitters: Emitters) -> Table:
    lines = emitters.lines

    def sample(log_n: np.ndarray, r: np.ndarray, p2: np.ndarray) -> np.ndarray:
        emission = np.array(
            [emitters.emission_grid(line.name, log_n + DENSITY_ORIGIN, r, p2) for line in lines]
        )
        for line, (emissivity, alignment) in zip(lines, emission, strict=True):
            alignment *= emissivity * (3 * stokes_constants(line).polarizability)
        return emission

    low, high = emitters.log_density_range
    return build_table(
        sample,
        lambda r: np.log10(reference_density(r)) - DENSITY_ORIGIN,
        (low - DENSITY_ORIGIN, high - DENSITY_ORIGIN),
        emitters.radius_range,
    )
