"""The electron density, from the ratio of two lines' intensities."""

import itertools
from collections.abc import Sequence

import astropy.units as u
import numpy as np

from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.quantities import as_fraction, plain
from sunpy_cledb._utils.regions import Region
from sunpy_cledb.database import (
    Database,
    Emitters,
    LineLike,
    as_list,
    database_or_default,
    dilution_coordinate,
    radius_from_dilution,
    stokes_parameters,
)
from sunpy_cledb.diagnostics._maps import UNUSABLE, Measured, line_flags, measure_maps
from sunpy_cledb.observation import Measurements, Observation, blocks_of, check_observation
from sunpy_cledb.results import MapCube

_HEIGHTS, _HALVINGS = 200, 9


def density(
    observation: Observation,
    database: Database | None = None,
    *,
    lines: Sequence[LineLike] | None = None,
    calibration_error: float | u.Quantity | None = None,
    los_depth: u.Quantity | None = None,
    inclination: u.Quantity = 90 * u.deg,
    threads: int | None = None,
    progress: bool | None = None,
) -> MapCube:
    """
    Find the electron density from the intensities of two lines, without their polarization.

    The light is taken to come from one point on each line of sight, in a radial field. For data
    with Q and U, `~sunpy_cledb.invert` needs neither that field nor a depth to be assumed.

    Parameters
    ----------
    observation : `~sunpy_cledb.Observation`
        Two or more lines.
    database : `~sunpy_cledb.Database`, optional
        It sets the temperature. By default, the shipped one.
    lines : `list`, optional
        The two lines to use. By default, the first two that belong to one ion.
    calibration_error : `float` or `~astropy.units.Quantity`, optional
        The relative 1σ error of their ratio. By default, the instrument's usual error, or none.
    los_depth : `~astropy.units.Quantity`, Map or ``NDCube``, optional
        The distance of the plasma from the plane of the sky. By default, 0.
    inclination : `~astropy.units.Quantity`, optional
        One angle between the field and the line of sight. The default is that of a radial field in the
        plane of the sky. Tables of the ratio of emissivities, averaged over directions, match 54.74°.
    threads : `int`, optional
        By default, one for each core.
    progress : `bool`, optional
        Whether to show a progress bar. By default, only on a terminal.

    Returns
    -------
    ``NDCube``
        (y, x), in cm⁻³, NaN and masked where no density gives the ratio. The uncertainty covers noise
        and calibration, not the assumptions. Its ``meta`` has ``"flags"``, a map of `~sunpy_cledb.Flag`
        bits, and ``"assumptions"``, ``"lines"`` and ``"database"``. It also has the ``to_map``, ``peek``
        and ``write`` of `~sunpy_cledb.Maps`, and its ``maps`` are the density and the flags as such.

    Examples
    --------
    >>> import sunpy_cledb as cledb
    >>> observation = cledb.read("a_1074.fits", "a_1079.fits")  # doctest: +SKIP
    >>> cledb.density(observation, calibration_error=0.05).peek()  # doctest: +SKIP
    """
    check_observation("density", observation)
    database = database_or_default(database)
    pair = _choose_pair(observation, database, lines)
    emitters = Emitters(database, [blocks_of(observation).lines[index] for index in pair])
    calibration = float(np.hypot(*blocks_of(observation).calibration_error[pair]))
    if calibration_error is not None:
        calibration = as_fraction(calibration_error, "calibration_error")
    depth = np.broadcast_to(0.0, observation.shape)
    if los_depth is not None:
        depth = plain(blocks_of(observation).align(los_depth, "los_depth"), u.R_sun, "los_depth")
    angle = plain(inclination, u.rad, "inclination")
    if np.ndim(angle) or not np.isfinite(angle):
        raise CledbError(f"inclination must be one angle, such as 90 * u.deg, not {inclination}.")
    table = _RatioTable(emitters, np.cos(angle))

    def work(block: Measurements, region: Region) -> list[Measured]:
        flags = np.bitwise_or(*(line_flags(block, index) for index in pair))
        values, errors = block.values[pair, 0], block.errors[pair, 0]
        noise = np.sqrt(((errors / values) ** 2).sum(axis=0) + calibration**2)
        radius = np.hypot(block.elongation, depth[region])
        log_n, slope, margin = table.solve(np.log(values[1] / values[0]), radius)
        flags[np.isnan(log_n) & (flags & UNUSABLE == 0)] |= int(Flag.OUTSIDE_TABLE)
        flags[(margin < noise) & (flags & UNUSABLE == 0)] |= int(Flag.DENSITY_AT_EDGE)
        return [{"flags": flags, "density": 10**log_n * [np.ones_like(noise), np.log(10) * noise / slope]}]

    content = "density from intensities alone"
    (maps,) = measure_maps(observation, work, [{"density": u.cm**-3}], content, threads, progress)
    place = "in the plane of the sky" if los_depth is None else "at the depth given"
    assumptions = [
        *observation.assumptions,
        f"All the light of a pixel comes from one point, {place}, at {emitters.database.temperature:.3g}.",
        f"The field is radial, and the intensities are those seen at {np.degrees(angle):.1f}° to it.",
        f"The errors cover noise and a {100 * calibration:.3g} % calibration error of the ratio, "
        "but not these assumptions or the atomic data.",
    ]
    maps.meta |= {
        "assumptions": assumptions,
        "lines": list(emitters.database.lines),
        "database": emitters.provenance,
    }
    return MapCube.from_maps(maps, "density")


def _choose_pair(
    observation: Observation, database: Database, wanted: Sequence[LineLike] | None
) -> list[int]:
    lines, names = blocks_of(observation).lines, ", ".join(observation.lines)
    if len(lines) < 2:
        raise CledbError(
            f"density needs two lines, such as Fe XIII 1074 and 1079, and the observation has only {names}."
        )
    if wanted is None:
        pairs = [list(pair) for pair in itertools.combinations(range(len(lines)), 2)]
        pair = min(pairs, key=lambda pair: lines[pair[0]].ion != lines[pair[1]].ion)
    else:
        chosen = [database.line(line).name for line in as_list(wanted)]
        pair = [index for index, name in enumerate(observation.lines) if name in chosen]
        if len(chosen) != 2 or len(pair) != 2:
            raise CledbError(f"lines must name two of the observation's lines, {names}, not {wanted!r}.")
    first, second = (lines[index] for index in pair)
    if first.ion != second.ion:
        warn(
            f"{first.name} and {second.name} belong to different ions, so their ratio depends more on "
            "temperature and abundances than on density. Use two lines of one ion if you can."
        )
    return pair


class _RatioTable:
    """The logarithm of the second line's intensity over the first's, against density and height."""

    def __init__(self, emitters: Emitters, cos_inclination: float) -> None:
        self._log_n = np.linspace(*emitters.log_density_range, 2**_HALVINGS + 1)
        lowest, highest = map(dilution_coordinate, emitters.radius_range)
        self._heights = np.linspace(lowest, highest, _HEIGHTS)
        radii = np.clip(radius_from_dilution(self._heights), *emitters.radius_range)
        emissions = [emitters.emission_grid(line.name, self._log_n, radii, [1.0]) for line in emitters.lines]
        first, second = (
            stokes_parameters(line, *emission, cos_inclination, 0, 0)[0, :, :, 0]
            for line, emission in zip(emitters.lines, emissions, strict=True)
        )
        if np.isnan(first).all():
            raise CledbError("The database does not cover a radial field. Build it with angles from 0°.")
        steps = np.diff(ratio := np.log(second / first), axis=0)
        # The table is made to rise, and to stay level beyond any turn on either side of its steepest part.
        self._sign = np.sign(steps.flat[np.argmax(np.abs(steps))])
        steps *= self._sign
        steepest = np.argmax(steps, axis=0)[None]
        stretch = np.cumsum(steps <= 0, axis=0)
        steps[(stretch != np.take_along_axis(stretch, steepest, 0)) | (steps <= 0)] = 0
        rising = np.insert(np.cumsum(steps, axis=0), 0, 0, axis=0)
        self._ratio = rising + np.take_along_axis(self._sign * ratio - rising, steepest, 0)

    def solve(self, log_ratio: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return log n, the ratio's slope in it, and the distance to the nearer end of the ratio's range."""
        target = self._sign * log_ratio
        position = np.interp(dilution_coordinate(radius), self._heights, np.arange(_HEIGHTS), np.nan, np.nan)
        column = np.minimum(np.nan_to_num(position).astype(int), _HEIGHTS - 2)
        weight = position - column

        def ratio(row: np.ndarray | int) -> np.ndarray:
            return (1 - weight) * self._ratio[row, column] + weight * self._ratio[row, column + 1]

        row = np.zeros_like(column)
        for halving in reversed(range(_HALVINGS)):
            row += 2**halving * (ratio(row + 2**halving) < target)
        below = ratio(row)
        slope = (ratio(row + 1) - below) / (self._log_n[1] - self._log_n[0])
        margin = np.minimum(target - ratio(0), ratio(-1) - target)
        return np.where(margin > 0, self._log_n[row] + (target - below) / slope, np.nan), slope, margin
