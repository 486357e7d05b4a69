"""The pixels of an observation, read, fitted and measured one region at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.wcs import WCS

from sunpy_cledb._coordinates import FRAME_SAMPLE, SPECTRAL_FRAME_SAMPLE, regridded_wcs, sky_geometry
from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, check_limit
from sunpy_cledb._utils.quantities import as_fraction
from sunpy_cledb._utils.regions import Region, region_shape, sample_regions, tile, whole
from sunpy_cledb._utils.threads import map_in_threads
from sunpy_cledb.atomic import Line
from sunpy_cledb.instruments import Floors
from sunpy_cledb.observation._alignment import image_on_grid
from sunpy_cledb.observation._measurements import Measurements
from sunpy_cledb.observation.inputs._channel import Channel
from sunpy_cledb.observation.sources._arrays import is_dask
from sunpy_cledb.observation.sources._binning import Binned
from sunpy_cledb.observation.sources._sources import (
    FLOW,
    MOMENT,
    V_PER_MOMENT,
    Samples,
    Source,
    arrays_of,
    block_pixels,
    with_arrays,
)
from sunpy_cledb.spectra import FitSettings, Profile, Spectra, fit_profiles

if TYPE_CHECKING:
    from dask.delayed import Delayed


#: The values and the errors of one line's integrated `Samples`, each as (plane, y, x).
_Integrated = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Blocks:
    """What the rest of the package may ask of an observation. Get one from `blocks_of`."""

    channels: tuple[Channel, ...]
    source: Source
    wcs: WCS
    #: The unit of each line, as a multiple of the unit that they share in `Measurements`.
    scales: np.ndarray
    settings: FitSettings
    #: The one Gaussian of each profile to use, or None for the whole line.
    component: int | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The number of pixels along (y, x)."""
        return self.source.shape

    @property
    def lines(self) -> tuple[Line, ...]:
        """The lines, in the order of `Measurements`."""
        return tuple(channel.line for channel in self.channels)

    @property
    def units(self) -> tuple[u.UnitBase, ...]:
        """The unit of each line's integrated Stokes parameters."""
        return tuple(channel.unit for channel in self.channels)

    @property
    def calibration_error(self) -> np.ndarray:
        """The relative 1σ error of each line's scale."""
        return np.array([channel.calibration_error for channel in self.channels])

    @property
    def polarization_error(self) -> float:
        """The 1σ error of Q/I and U/I that is not noise."""
        return max(channel.polarization_error for channel in self.channels)

    def systematic_errors(self, calibration: object, polarization: object) -> tuple[np.ndarray, float]:
        """Return both errors above, or the user's in their place: ``calibration`` is that of a line ratio."""
        by_line, floor = self.calibration_error, self.polarization_error
        if calibration is not None:
            by_line = np.full(len(by_line), as_fraction(calibration, "calibration_error") / np.sqrt(2))
        return by_line, floor if polarization is None else as_fraction(polarization, "polarization_error")

    @property
    def provenance(self) -> dict[str, Any]:
        """The ``files``' names, without folders, and the ``instrument`` and ``observatory`` or None."""
        return {
            "files": _distinct(name for channel in self.channels for name in channel.report.files),
            "instrument": ", ".join(_distinct(channel.instrument for channel in self.channels)) or None,
            "observatory": ", ".join(_distinct(channel.observatory for channel in self.channels)) or None,
        }

    @property
    def is_dask(self) -> bool:
        """Whether any of the pixels are Dask arrays."""
        return any(map(is_dask, arrays_of(self.source)))

    def regions(self) -> list[Region]:
        """Return a grid of regions, in row order, that are each a good size to read at once."""
        return tile(self.source.edges(), block_pixels(self.source))

    def cut(self, region: Region) -> "Blocks":
        """Return a part."""
        wcs = regridded_wcs(self.wcs, (region[0].start, region[1].start), region_shape(region))
        return replace(self, source=self.source.window(region), wcs=wcs)

    def binned(self, factors: tuple[int, int]) -> "Blocks":
        """Return the means of bins of pixels."""
        source = Binned(self.source, factors, self.wcs)
        return replace(self, source=source, wcs=regridded_wcs(self.wcs, (0, 0), source.shape, factors))

    def for_task(self, region: Region) -> "Blocks | Delayed":
        """Return a region for a Dask task: `Blocks`, or Delayed ones that depend on their chunks."""
        part = self.cut(region)
        if not part.is_dask:
            return part
        import dask

        arrays = [x for x in arrays_of(part.source) if is_dask(x)]
        chunks = [x.rechunk(-1).to_delayed(optimize_graph=False).item() for x in arrays]
        hollow = replace(part, source=with_arrays(part.source, lambda x: None if is_dask(x) else x))
        return dask.delayed(_filled)(dask.delayed(hollow, traverse=False), *chunks)

    def geometry(self, region: Region | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the elongation and the position angle of a region, or of all, as `sky_geometry` does."""
        return sky_geometry(self.wcs, *np.ogrid[region or whole(self.shape)])

    def measure(self, region: Region | None = None) -> Measurements:
        """Return a region, or all, as plain arrays."""
        region = region or whole(self.shape)
        shape = region_shape(region)
        lines, profiles = self._integrate(region)
        values, errors = np.empty((2, len(lines), 4, *shape))
        for index, (line, scale) in enumerate(zip(lines, self.scales, strict=True)):
            for full, part in zip((values, errors), line, strict=True):
                np.multiply(part[:3], scale, out=full[index, :3])
                np.multiply(part[MOMENT], scale, out=full[index, 3])
        elongation, alpha = self.geometry(region)
        flags = (elongation < 1) * np.uint16(Flag.ON_DISC)
        for profile in filter(None, profiles):
            flags |= profile.flags.reshape(shape)
        flags[~(values[:, 0] > 0).all(axis=0)] |= int(Flag.NO_DATA)
        v_per_moment = np.array([x[V_PER_MOMENT] for x, _ in lines])
        velocities = tuple(np.array([x[FLOW], e[FLOW]]) / x[0] if len(x) > FLOW else None for x, e in lines)
        return Measurements(
            values, errors, v_per_moment, self.scales.copy(), elongation, alpha, flags, velocities, profiles
        )

    def align(self, image: object, what: str) -> u.Quantity:
        """Return one value, a (y, x) array, a Map or an NDCube on our grid. Errors call it ``what``."""
        return image_on_grid(image, what, regridded_wcs(self.wcs, (0, 0), self.shape))

    def has_polarization(self) -> bool:
        """Look for any Q, U or V at all, since a file may have those planes and nothing in them."""
        blocks = (self.source.window(region).read() for region in self.regions())
        return any(np.isfinite(line.values[1:4]).any() for lines in blocks for line in lines)

    def sample(self) -> list[Measurements]:
        """Return strips spread over the image, few enough to read and fit at once."""
        fitted = any(channel.wavelengths is not None for channel in self.channels)
        budget = min(SPECTRAL_FRAME_SAMPLE if fitted else FRAME_SAMPLE, 4 * block_pixels(self.source))
        return [self.measure(region) for region in sample_regions(self.source.edges(), budget)]

    def integrated(self, planes: list[int]) -> np.ndarray:
        """Return some planes of the whole image in each line's unit: (value or error, line, plane, y, x)."""
        shape = (2, len(self.channels), len(planes), *self.shape)
        check_limit(8 * math.prod(shape), MAX_BYTES_IN_MEMORY, "bytes", "Crop or bin the observation.")
        both = np.empty(shape)

        def fill(region: Region) -> None:
            for index, line in enumerate(self._integrate(region)[0]):
                both[:, index, :, *region] = [x[planes] for x in line]

        map_in_threads(fill, self.regions(), label="Reading")
        return both

    def _integrate(self, region: Region) -> tuple[list[_Integrated], tuple[Profile | None, ...]]:
        """Return every line as line-integrated samples, and the fits of those that have spectra."""
        lines, shape = self.source.window(region).read(), (6, 1, *region_shape(region))
        spectra = {
            index: spectra_of(channel, line)
            for index, (channel, line) in enumerate(zip(self.channels, lines, strict=True))
            if channel.wavelengths is not None
        }
        profiles: list[Profile | None] = [None] * len(lines)
        for index, fitted in zip(spectra, fit_profiles(list(spectra.values()), self.settings), strict=True):
            profiles[index] = profile = fitted if self.component is None else fitted.component(self.component)
            values, errors = (
                np.array([*x[:3], x[3] * profile.v_per_moment, x[3], profile.v_per_moment])
                for x in (profile.values, profile.errors)
            )
            lines[index] = Samples(values.reshape(shape), errors.reshape(shape))
        pairs = zip(self.channels, lines, strict=True)
        return [_with_floors(x, channel.report.floors) for channel, x in pairs], tuple(profiles)


def _with_floors(line: Samples, floors: Floors) -> _Integrated:
    """Add a line's systematic errors to its noise, in quadrature."""
    values, errors, _ = line
    assert errors is not None
    if floors != Floors():
        i, q, u, v = values[:4]
        linear = (floors.linear_of_intensity * i) ** 2 + floors.linear_of_signal**2 * (q**2 + u**2)
        circular = (floors.circular_of_intensity * i) ** 2 + (floors.circular_of_signal * v) ** 2
        added = np.nan_to_num([linear, linear, circular, circular / values[V_PER_MOMENT] ** 2])
        errors[1 : MOMENT + 1] = np.sqrt(errors[1 : MOMENT + 1] ** 2 + added)
    return values[:, 0], errors[:, 0]


def _distinct(names: Iterable[str | None]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name]


def spectra_of(channel: Channel, line: Samples) -> Spectra:
    """Return one line's samples as the profile fit takes them."""
    assert channel.wavelengths is not None
    return Spectra(
        name=channel.line.name,
        ion=channel.line.ion,
        rest=channel.line.wavelength.to_value(u.nm),
        wavelengths=channel.wavelengths,
        data=line.values.reshape(*line.values.shape[:2], -1),
        errors=None if line.errors is None else line.errors.reshape(*line.errors.shape[:2], -1),
        instrument_fwhm=channel.instrument_fwhm,
        continuum_subtracted=channel.continuum_subtracted,
    )


def _filled(part: Blocks, *chunks: np.ndarray) -> Blocks:
    """Put computed chunks where `Blocks.for_task` took their Dask arrays out."""
    remaining = iter(chunks)
    return replace(part, source=with_arrays(part.source, lambda x: next(remaining) if x is None else x))
