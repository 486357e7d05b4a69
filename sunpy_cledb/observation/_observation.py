"""Observed Stokes parameters of one or more lines, on one grid and in one frame."""

import copy
import functools
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.wcs import WCS
from ndcube import NDCollection, NDCube

from sunpy_cledb._coordinates import frame_warning, pixel_size, regridded_wcs
from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb._utils.constants import LOBES_PER_MOMENT
from sunpy_cledb._utils.display import html_tables, shown
from sunpy_cledb.atomic import LINES, Line
from sunpy_cledb.database import stokes_cube
from sunpy_cledb.observation._alignment import paired
from sunpy_cledb.observation._blocks import Blocks, spectra_of
from sunpy_cledb.observation._indexing import bin_factors, crop, indexed_region
from sunpy_cledb.observation.inputs._channel import Channel, open_line, split_lines
from sunpy_cledb.observation.inputs._units import relative_scales
from sunpy_cledb.observation.sources._registration import find_offset
from sunpy_cledb.observation.sources._resampling import on_grid
from sunpy_cledb.observation.sources._sources import (
    V_PER_MOMENT,
    LineSource,
    Samples,
    SeveralLines,
    Source,
)
from sunpy_cledb.spectra import FitSettings, LineFit, check_window, continuum_note, settings_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Larger images are binned before their offset is sought.
_LARGEST_MATCHED = 2**21


class Observation:
    """
    Stokes parameters of one or more coronal lines, on one grid and in one frame.

    The input is checked at once, but its pixels are read block by block when they are needed, and
    never changed. Index it as ``observation[rows, columns]`` to take a part; an integer keeps its
    axis, with length 1.

    Parameters
    ----------
    inputs : list or dict
        For each line, in any order: an ``NDCube`` with a helioprojective WCS, and perhaps a Stokes
        and a spectral axis; a dict of Maps such as ``{"I": ..., "Q": ..., "U": ...}``; one Map of the
        intensity; or a ``dkist.Dataset``. Their ``meta`` names the line, by LINE or by WAVELNTH and
        WAVEUNIT, unless ``inputs`` is a dict by line name. See :doc:`/howto/own_data`.
    line_fit : `~sunpy_cledb.LineFit`, optional
        How spectra are integrated.
    refine_pointing : bool, optional
        Whether to correct each line's pointing against the first line's, by matching their
        intensity images. That reads all of the data once.

    Warns
    -----
    CledbWarning
        If something had to be assumed, if the lines differ in pointing or are far apart in time,
        or if the polarization of Fe XIII is not mostly radial.

    Examples
    --------
    >>> import numpy as np
    >>> from astropy.nddata import StdDevUncertainty
    >>> from astropy.wcs import WCS
    >>> from ndcube import NDCube
    >>> from sunpy_cledb import Observation
    >>> wcs = WCS({"CTYPE1": "HPLN-TAN", "CUNIT1": "arcsec", "CDELT1": 3, "CRVAL1": 1100,
    ...            "CTYPE2": "HPLT-TAN", "CUNIT2": "arcsec", "CDELT2": 3, "MJD-OBS": 60408.75,
    ...            "DATE-OBS": "2024-04-08T18:00:00", "DSUN_OBS": 1.5e11, "HGLN_OBS": 0, "HGLT_OBS": -6})
    >>> cube = NDCube(np.ones((4, 6)), wcs, unit="erg / (cm2 s sr)", meta={"LINE": "Fe XIII 1074"},
    ...               uncertainty=StdDevUncertainty(np.full((4, 6), 0.1)))
    >>> binned = Observation([cube]).rebin(2)
    >>> binned.shape
    (2, 3)
    >>> float(binned.stokes["Fe XIII 1074"].uncertainty.array[0, 0, 0])
    0.05
    """

    def __init__(
        self,
        inputs: NDData | Iterable[object],
        *,
        line_fit: LineFit | None = None,
        refine_pointing: bool = False,
    ) -> None:
        if line_fit is not None and not isinstance(line_fit, LineFit):
            raise TypeError(f"line_fit must be a sunpy_cledb.LineFit, not {type(line_fit).__name__}.")
        opened = [
            open_line(named, item, position) for position, (named, item) in enumerate(split_lines(inputs))
        ]
        opened.sort(key=lambda entry: _rank(entry[0].line))
        channels = tuple(channel for channel, _, _ in opened)
        self._assumptions = [note for channel in channels for note in channel.assumptions]
        settings = _fit_settings(line_fit or LineFit(), channels)
        self._check_lines(channels, settings)
        if not settings.has_background and any(channel.report.needs_background for channel in channels):
            self._assume(
                "DKIST's spectra lie on scattered light with solar and water lines, and are fitted with no "
                "background, so a faint line's intensity is off by 4 to 5 %. Give solar and telluric "
                "spectra, a template or an atlas, in LineFit or as the command's options."
            )
        scales = self._compare_units(channels)
        self._frame_in_doubt = channels[0].line.ion == "fe_13"
        _, first, grid = opened[0]
        others = [
            paired(source, wcs, grid, (channel.label, channels[0].label), self._assume, self._note)
            for channel, source, wcs in opened[1:]
        ]
        self._blocks = Blocks(channels, SeveralLines((first, *others)), grid, scales, settings)
        if refine_pointing and others:
            self._blocks = replace(
                self._blocks, source=SeveralLines((first, *self._refined(opened[1:], others)))
            )
        if channels[0].wavelengths is None:
            self._check_frame()

    @property
    def lines(self) -> tuple[str, ...]:
        """The lines' names, in an order that does not depend on the input's."""
        return tuple(line.name for line in self._blocks.lines)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of pixels along (y, x)."""
        return self._blocks.shape

    @property
    def wcs(self) -> WCS:
        """A copy of the helioprojective WCS, with the observer. It is that of the first of `lines`."""
        return regridded_wcs(self._blocks.wcs, (0, 0), self.shape)

    @property
    def elongation(self) -> u.Quantity:
        """The least distance of each (y, x) line of sight from Sun centre, in solar radii."""
        return self._blocks.geometry()[0] << u.R_sun

    @property
    def alpha(self) -> u.Quantity:
        """The (y, x) position angle from solar west toward north, from -180° to 180°."""
        return np.degrees(self._blocks.geometry()[1]) << u.deg

    @property
    def assumptions(self) -> list[str]:
        """What was assumed or done to the input, in sentences. Results keep them."""
        return list(self._assumptions)

    @functools.cached_property
    def stokes(self) -> NDCollection:
        """
        For each line, an ``NDCube`` (stokes, y, x) of line-integrated I, Q, U and V, with errors.

        +Q is along solar north, +U is 45° from it toward east, and V is the red lobe minus the blue.
        What was not measured is NaN and masked. This reads, and fits, all of the data.
        """
        values, errors = self._blocks.integrated([0, 1, 2, 3, V_PER_MOMENT])
        if self._frame_in_doubt:
            self._judge_frame(values[0], errors[0], *self._blocks.geometry())
        cubes = [
            _as_cube(*parts, self.wcs) for parts in zip(self._blocks.channels, values, errors, strict=True)
        ]
        return NDCollection(list(zip(self.lines, cubes, strict=True)), aligned_axes="all")

    def __getitem__(self, item: object) -> "Observation":
        return self._with(self._blocks.cut(indexed_region(item, self.shape)))

    crop = crop

    def rebin(self, bin_shape: int | tuple[int, int]) -> "Observation":
        """
        Return the means of bins of pixels, with their errors.

        Spectra are averaged before they are fitted. A bin takes the pixels that are off the disc and
        that every line has. Rows and columns that do not fill a last bin are dropped.

        Parameters
        ----------
        bin_shape : int or (int, int)
            The pixels in a bin, along both axes or along (y, x).

        Returns
        -------
        `~sunpy_cledb.Observation`
        """
        return self._with(self._blocks.binned(bin_factors(bin_shape, self.shape)))

    def component(self, index: int) -> "Observation":
        """
        Return one Gaussian component of the profiles, to invert by itself.

        Parameters
        ----------
        index : int
            From 0, the brightest, to one less than ``components`` of the `~sunpy_cledb.LineFit`.
            Pixels with fewer components are NaN.

        Returns
        -------
        `~sunpy_cledb.Observation`
        """
        if any(channel.wavelengths is None for channel in self._blocks.channels):
            raise CledbError("Line-integrated data have no components. Give spectra for every line.")
        count = self._blocks.settings.components
        if not isinstance(index, numbers.Integral) or not 0 <= index < count:
            raise CledbError(
                f"There is no component {index!r}: they count from 0, and at most {count} are fitted. "
                "Ask for more with line_fit=LineFit(components=...)."
            )
        note = f"Only component {index} of the profiles is used, counting from 0 for the brightest."
        return self._with(replace(self._blocks, component=int(index)), note)

    def peek(self, **options: Any) -> "Figure":
        """
        Show each line's intensity and polarization. This reads, and fits, all of the data.

        Parameters
        ----------
        **options
            Those of `~sunpy_cledb.visualization.plot_observation`.

        Returns
        -------
        `matplotlib.figure.Figure`
        """
        from sunpy_cledb.visualization import plot_observation

        return shown(plot_observation(self, **options))

    def _repr_html_(self) -> str:
        channels, wcs = self._blocks.channels, self._blocks.wcs
        facts = {
            "Lines": ", ".join(self.lines),
            "Instrument": channels[0].instrument,
            "Date": wcs.wcs.dateobs,
            "Pixels": f"{self.shape[0]} rows × {self.shape[1]} columns",
            "Pixel size": "{:.4g}″ × {:.4g}″".format(*pixel_size(wcs)),
        }
        inputs = [(x.label + _sampling(x), x.intensity) for x in channels]
        assumed = [(text,) for text in self._assumptions]
        return html_tables("Observation", facts, {"Inputs": inputs, "Assumptions": assumed})

    def __repr__(self) -> str:
        lines = ", ".join(x.line.name + _sampling(x) for x in self._blocks.channels)
        date = self._blocks.wcs.wcs.dateobs or "undated"
        return f"<Observation of {lines}: {self.shape[0]} × {self.shape[1]} pixels, {date}>"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "stokes"}

    def _check_frame(self, compute: bool = False) -> None:
        if not self._frame_in_doubt or (self._blocks.is_dask and not compute):
            return
        samples = [
            np.reshape([*x.values[0, :3], *x.errors[0, :3], x.elongation, x.alpha], (8, -1))
            for x in self._blocks.sample()
        ]
        joined = np.concatenate(samples, axis=1)
        self._judge_frame(joined[:3], joined[3:6], *joined[6:])

    def _judge_frame(self, values: np.ndarray, errors: np.ndarray, *geometry: np.ndarray) -> None:
        self._frame_in_doubt = False
        if message := frame_warning(self._blocks.channels[0].label, values, errors, *geometry):
            self._assume(message)

    def _note(self, message: str) -> None:
        self._assumptions = [*self._assumptions, message]

    def _assume(self, message: str) -> None:
        self._note(message)
        warn(message)

    def _with(self, blocks: Blocks, *notes: str) -> "Observation":
        other = copy.copy(self)
        other._blocks, other._assumptions = blocks, [*self._assumptions, *notes]
        return other

    def _check_lines(self, channels: tuple[Channel, ...], settings: FitSettings) -> None:
        for index, channel in enumerate(channels):
            name = channel.line.name
            if name in [other.line.name for other in channels[:index]]:
                raise CledbError(
                    f"The same line is given twice: {channels[index - 1].label} and {channel.label}. "
                    "Give each line once, with its Stokes parameters in one cube or dict, and check WAVELNTH."
                )
            if channel.wavelengths is not None:
                rest = settings.rest_wavelengths.get(name, channel.line.wavelength.to_value(u.nm))
                check_window(
                    channel.wavelengths, rest, name, None if channel.label == name else channel.label
                )
                no_pixels = Samples(np.empty((1, channel.wavelengths.size, 0)), None)
                if note := continuum_note(spectra_of(channel, no_pixels), settings):
                    self._note(note)

    def _compare_units(self, channels: tuple[Channel, ...]) -> np.ndarray:
        scales = relative_scales(
            [
                (x.label, x.intensity, x.wavelengths is not None, x.line.wavelength.to_value(u.nm))
                for x in channels
            ]
        )
        if len(scales) > 1 and not channels[0].intensity.is_calibrated:
            self._assume(
                f"The data have no calibrated unit ({channels[0].intensity}). All lines are taken to "
                "be on one scale of energy; if they are not, the density is wrong."
            )
        return scales

    def _refined(
        self, opened: list[tuple[Channel, LineSource, WCS]], members: list[Source]
    ) -> Iterator[Source]:
        """Yield each line after the first again, with the offset that its image shows taken out."""
        factor = int(np.ceil(np.sqrt(np.prod(self.shape) / _LARGEST_MATCHED)))
        coarse = (
            self._blocks if factor == 1 or min(self.shape) < factor else self._blocks.binned((factor, factor))
        )
        images = np.where(coarse.geometry()[0] >= 1, coarse.integrated([0])[0, :, 0], np.nan)
        for (channel, source, wcs), member, image in zip(opened, members, images[1:], strict=True):
            offset = find_offset(images[0], image)
            if offset is None:
                self._assume(
                    f"The pointing of {channel.label} could not be refined: its image shares too little "
                    f"structure with that of {self.lines[0]}. Its WCS is used as it is."
                )
                yield member
                continue
            y, x = offset * (1 if coarse is self._blocks else factor)
            arcseconds = np.hypot(*(y, x) * pixel_size(self._blocks.wcs))
            self._note(
                f"{channel.line.name}: Its image was {arcseconds:.2f}″ from that of {self.lines[0]}, "
                f"and was moved by {-x:+.2f} pixels in x and {-y:+.2f} in y."
            )
            yield on_grid(source, wcs, regridded_wcs(self._blocks.wcs, (y, x), self.shape), self.shape)


def blocks_of(observation: Observation) -> Blocks:
    """Return the pixels of an observation, for the package's own use."""
    return observation._blocks


def check_observation(function: str, observation: object) -> None:
    """Refuse anything else as the argument of ``function``."""
    if not isinstance(observation, Observation):
        raise TypeError(
            f"{function} takes an Observation, not a {type(observation).__name__}. "
            "Make one with sunpy_cledb.read(files) or sunpy_cledb.Observation(cubes)."
        )


def check_frame(observation: Observation, compute: bool = False) -> bool:
    """Warn, once, of wrongly turned polarization. Return whether Dask data still await ``compute``."""
    observation._check_frame(compute)
    return observation._frame_in_doubt


def _fit_settings(line_fit: LineFit, channels: tuple[Channel, ...]) -> FitSettings:
    settings = settings_of(line_fit)
    if line_fit.masked_ranges is not None or settings.template is not None:
        return settings
    return replace(settings, masked_ranges=sum((channel.report.blends for channel in channels), ()))


def _as_cube(channel: Channel, values: np.ndarray, errors: np.ndarray, sky: WCS) -> NDCube:
    """Wrap (5, y, x) arrays of I, Q, U, V and V over the Zeeman moment, to be given back as input."""
    has_width = not channel.width_assumed and np.isfinite(values[4]).any()
    width = LOBES_PER_MOMENT / values[4] if has_width else None
    cube = stokes_cube(channel.line, values[:4], errors[:4], sky, None, width, channel.unit)
    cube.meta["INTENSITY"] = channel.intensity.kind
    cube.meta |= {"CALERROR": channel.calibration_error, "POLERROR": channel.polarization_error}
    origin = {"INSTRUME": channel.instrument, "OBSRVTRY": channel.observatory}
    cube.meta |= {name: text for name, text in origin.items() if text}
    return cube


def _sampling(channel: Channel) -> str:
    return "" if channel.wavelengths is None else f" ({channel.wavelengths.size} wavelengths)"


def _rank(line: Line) -> tuple[int, str]:
    return [*LINES, line.name].index(line.name), line.name
