"""From a series of Doppler maps to maps of the waves' speed and direction."""

from collections.abc import Callable, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS
from scipy import ndimage

from sunpy_cledb import results
from sunpy_cledb._coordinates import Assume, set_time, sky_direction, sky_geometry
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._flags import Flag
from sunpy_cledb._kernels.waves.frames import resample
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, check_limit
from sunpy_cledb._utils.quantities import KM_PER_S
from sunpy_cledb._utils.threads import map_in_threads, thread_count
from sunpy_cledb.waves import _series, _spectra, _steady
from sunpy_cledb.waves._fit import WaveFit, fit_waves
from sunpy_cledb.waves._series import DopplerMap

#: Above this share of the Nyquist frequency, too much of the power is aliased.
_NYQUIST_SHARE = 0.7
_FEWEST_FREQUENCIES, _FEWEST_PIXELS = 4, 12
#: In km: a step along a path is two pixels if that lies within these, and never under one.
_STEP = (3000.0, 5000.0)
_LARGEST_PIXEL = 15000.0
#: What is left of a jitter of one pixel adds this relative error to the speed, in test movies.
_JITTER_ERROR = 0.02
_UNITS = {"speed": KM_PER_S, "azimuth": u.deg, "outward_power": KM_PER_S**2, "inward_power": KM_PER_S**2}


def track_waves(
    series: Any,
    *,
    band: u.Quantity = (2, 7) * u.mHz,
    threads: int | None = None,
    progress: bool | None = None,
) -> "results.Maps":
    """
    Measure the phase speed and direction of transverse waves in a series of Doppler maps.

    Along a curved path through each pixel, an outward and an inward wave are fitted to the Fourier
    amplitudes. The waves run along the magnetic field, so the result is a prior for
    `~sunpy_cledb.sight_line` and `~sunpy_cledb.invert`, which turn it into a field strength.

    Parameters
    ----------
    series : `~sunpy.map.MapSequence`, list or path
        Velocity Maps, or UCoMP or CoMP level-2 files, in any order. From a folder, or a pattern such as
        ``"day/*.fts"``, the longest quick run of one line is picked. It must have at least 30 frames
        over 20 minutes, about 90 s apart or less.
    band : `~astropy.units.Quantity`, optional
        The lowest and highest frequency to use. A slow cadence lowers the highest.
    threads : int, optional
        How many cores to use. The default is all.
    progress : bool, optional
        Whether to show progress bars. By default they show in a terminal.

    Returns
    -------
    `~sunpy_cledb.Maps`
        On the grid of the first frame: ``speed``, and ``azimuth`` from solar north toward east, each with
        its 1σ uncertainty; ``outward_power`` and ``inward_power``, the mean square velocity in the band of
        the waves that run away from the Sun and toward it; and ``flags``. Where no wave stands out from
        the noise, the maps are NaN and the flag is `~sunpy_cledb.Flag.NO_WAVE`. ``meta["assumptions"]``
        says what was done to the series.

    Raises
    ------
    `~sunpy_cledb.CledbError`
        If the frames are too few or too far apart, mix lines, or cannot be aligned.

    Notes
    -----
    A path is about 60 to 200 Mm long, the longer for the faster waves, and about 10 Mm wide. The errors of
    pixels that share a path are correlated. The method has been tried on synthetic movies only. See
    :doc:`/howto/waves` for what it assumes.
    """
    threads, notes = thread_count(threads), list[str]()
    low, high = _band(band)

    def run(work: Callable, tasks: Sequence, label: str) -> list:
        return map_in_threads(work, tasks, label=label, threads=threads, progress=progress)

    frames = _series.choose_frames(series, notes.append)
    wcs = frames[0].wcs.deepcopy()
    set_time(wcs, frames[0].time)
    wcs.array_shape = shape = frames[0].shape
    size = 4 * len(frames) * shape[0] * shape[1]
    check_limit(
        size, MAX_BYTES_IN_MEMORY, "bytes of Doppler maps", "Track a part of the series or of the field."
    )
    basis, step = _path_step(wcs, shape)
    elongation, position_angle = sky_geometry(wcs, *np.ogrid[: shape[0], : shape[1]])
    frames, movie, jitter = _steady_movie(frames, elongation < 1, notes.append, run)
    times = _series.seconds(frames)
    frequencies = _frequencies(times, low, high, notes.append)
    spectra, has_data = _spectra.transform(movie, times, frequencies, basis, run)
    del movie
    fit, broad = fit_waves(spectra, step, run)
    if broad > 0.01:
        notes.append(
            f"In {broad:.0%} of the map the wave fronts are broad, and the field is taken square to them."
        )
    arrays, errors = _to_pixels(fit, spectra.stride, has_data, position_angle)
    errors["speed"] = np.hypot(errors["speed"], _JITTER_ERROR * min(jitter, 1) * arrays["speed"])
    causes = [elongation < 1, ~has_data, np.isnan(arrays["speed"])]
    arrays["flags"] = np.select(causes, [Flag.ON_DISC, Flag.NO_DATA, Flag.NO_WAVE]).astype(np.uint32)
    meta = {
        "assumptions": list(dict.fromkeys(notes)),
        "files": [frame.name for frame in frames if frame.line],
        "frames": len(frames),
        "start": frames[0].time.utc.isot,
        "end": frames[-1].time.utc.isot,
    }
    lines = [frames[0].line] if frames[0].line else []
    return results.make_maps("waves", wcs, arrays, _UNITS, errors=errors, lines=lines, meta=meta)


def _band(band: u.Quantity) -> tuple[float, float]:
    try:
        low, high = u.Quantity(band).to_value(u.Hz)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 < low < high:
        raise CledbError(f"band must be two rising frequencies, such as (2, 7) * u.mHz, not {band!r}.")
    return low, high


def _frequencies(times: np.ndarray, low: float, high: float, note: Assume) -> np.ndarray:
    cadence = np.median(np.diff(times))
    high = min(high, _NYQUIST_SHARE / (2 * cadence))
    frequencies = _spectra.band_frequencies(times, low, high)
    if len(frequencies) < _FEWEST_FREQUENCIES:
        raise CledbError(
            f"There are too few frames for this band. {len(times)} frames {cadence:.0f} s apart resolve "
            f"{len(frequencies)} frequencies from {1e3 * low:.1f} to {1e3 * high:.1f} mHz, and "
            f"{_FEWEST_FREQUENCIES} are needed. Give a longer or quicker series, or a wider band."
        )
    lost = int(np.sum(np.maximum(np.round(np.diff(times) / cadence) - 1, 0)))
    note(
        f"Used {len(times)} frames, typically {cadence:.1f} s apart, at their own times, and "
        f"{len(frequencies)} frequencies from {1e3 * low:.1f} to {1e3 * high:.1f} mHz."
        + (f" Bridged gaps of {lost} frames in all." if lost else "")
    )
    note(
        "Took each pixel's mean and trend out, and so rotation and steady flows. Bridged its spikes and "
        f"masked samples, if it has data in {_spectra.LEAST_COVERAGE:.0%} of the frames."
    )
    note("The waves are taken to run along the field, in the plane of the sky, at one speed both ways.")
    return frequencies


def _path_step(wcs: WCS, shape: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """Return the matrix from a step (north, east) to (rows, columns), and the step's length in km."""
    west, north, forward = sky_direction(wcs, shape[0] / 2 + np.r_[0, 1, 0], shape[1] / 2 + np.r_[0, 0, 1])
    sky = np.array([north, -west]) / forward * wcs.wcs.aux.dsun_obs / 1e3
    km_per_pixel = sky[:, 1:] - sky[:, :1]
    pixel = np.hypot(*km_per_pixel).max()
    if pixel > _LARGEST_PIXEL:
        raise CledbError(
            f"A pixel spans {pixel / 1e3:.0f} Mm, which is too coarse to follow a wave. "
            f"Give maps with pixels under {_LARGEST_PIXEL / 1e3:.0f} Mm."
        )
    step = max(float(np.clip(2 * pixel, *_STEP)), pixel)
    basis = np.ascontiguousarray(step * np.linalg.inv(km_per_pixel))
    if np.any(shape < _FEWEST_PIXELS / 2 * np.hypot(*basis.T).clip(min=2)):
        raise CledbError(
            f"Maps of {shape[1]} × {shape[0]} pixels are too small to follow a wave. Give at least "
            f"{_FEWEST_PIXELS} pixels and {_FEWEST_PIXELS / 2 * step / 1e3:.0f} Mm each way."
        )
    return basis, step


def _steady_movie(
    frames: list[DopplerMap], on_disc: np.ndarray, note: Assume, run: Callable
) -> tuple[list[DopplerMap], list[np.ndarray], float]:
    """Return the good frames, their velocities on one grid and zero point, and the jitter in pixels."""
    affines, shape = _series.place_frames(frames), on_disc.shape

    def read(frame: DopplerMap) -> np.ndarray:
        try:
            velocity = frame.read()
        except (CledbError, OSError) as error:
            _series.skip(frame.name, error, note)
            return np.full(frame.shape, np.nan, np.float32)
        # Pipelines write 0 where they mask.
        velocity[(velocity == 0) | ~(np.abs(velocity) < 1e4)] = np.nan
        return np.ascontiguousarray(velocity)

    movie = run(read, frames, "Reading")
    clear = _steady.clear_frames(_steady.residuals(movie, affines, shape)[0])
    if not clear.all():
        names = ", ".join(frame.name for frame, good in zip(frames, clear, strict=True) if not good)
        note(f"Left out {np.sum(~clear)} frames that are cloudy, noisy or mostly empty: {names}.")
        frames, movie = ([each[i] for i in np.flatnonzero(clear)] for each in (frames, movie))
        affines = affines[clear]
        _series.check_times(_series.seconds(frames), f"Only {len(frames)} of {len(clear)} frames are clear")
    corners = np.array([[0, shape[0], 0], [0, 0, shape[1]], [1, 1, 1]])
    stated = np.abs(affines @ corners - corners[:2]).max()
    shifts = _steady.measure_jitter(movie, affines, shape, _series.seconds(frames), run)
    if stated > _steady.NEGLIGIBLE_SHIFT:
        note(f"Aligned the frames by their headers, which differ by up to {stated:.2f} pixels.")
    if shifts.any():
        note(f"Took out a jitter of {shifts.std():.2f} pixels r.m.s., which the headers do not give.")
    else:
        note("Found no jitter of the pointing beyond what the headers give.")
    affines = _steady.displaced(affines, shifts)
    zero = _steady.residuals(movie, affines, shape)[1]
    note(f"Took out each frame's zero point, which wanders by {zero.std():.2f} km/s r.m.s.")
    moved = stated > _steady.NEGLIGIBLE_SHIFT or shifts.any() or any(image.shape != shape for image in movie)

    def settle(index: int) -> None:
        if moved:
            movie[index] = resample(movie[index], affines[index], shape)
        movie[index] -= zero[index]
        movie[index][on_disc] = np.nan

    run(settle, range(len(movie)), "Steadying")
    return frames, movie, float(shifts.std())


def _to_pixels(
    fit: WaveFit, stride: int, has_data: np.ndarray, position_angle: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Interpolate between the nodes that found a wave, and return the values and the errors."""

    def spread(values: np.ndarray) -> np.ndarray:
        values = np.where(fit.found, values, 0.0)
        return ndimage.affine_transform(
            values, np.eye(2) / stride, 0, has_data.shape, order=1, mode="nearest"
        )

    share = spread(np.ones(fit.found.shape))
    share[(share < 0.499) | ~has_data] = np.nan

    def pixels(values: np.ndarray) -> np.ndarray:
        return (spread(values) / share).astype(np.float32)

    # The azimuth turned from north toward east, against the vertical turned from west toward north.
    rising = np.sin(position_angle[::stride, ::stride] - fit.azimuth) > 0
    toward, against = fit.powers[..., 0], fit.powers[..., 1]
    doubled = np.arctan2(pixels(np.sin(2 * fit.azimuth)), pixels(np.cos(2 * fit.azimuth)))
    arrays = {
        "speed": pixels(fit.speed),
        "azimuth": (np.degrees(doubled) / 2 + 180) % 180,
        "outward_power": pixels(np.where(rising, toward, against)),
        "inward_power": pixels(np.where(rising, against, toward)),
    }
    return arrays, {"speed": pixels(fit.speed_error), "azimuth": np.degrees(pixels(fit.azimuth_error))}
