"""What a file of Mauna Loa's filter instruments, UCoMP or CoMP, holds, as its headers tell it."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from sunpy_cledb._coordinates import celestial_wcs, keywords, number, wcs_from_keywords
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.limits import MAX_BYTES_IN_MEMORY, MAX_PIXELS, check_limit
from sunpy_cledb.atomic import Line

#: The weights of the blue, central and red tunings in a level-2 map.
Weights = tuple[float, float, float]
CENTRE: Weights = (0.0, 1.0, 0.0)
HALF_SUM: Weights = (0.5, 0.5, 0.5)
#: The width of the bright fringe at the occulter's edge, in solar radii: about three pixels.
_FRINGE = 0.01
_SITE_LONGITUDE = -155.576  # degrees
_SCATTER = "standard deviations"
#: No forbidden line has (Q + U) / I as high as this.
_MOST_POLARIZED = 0.5
#: Where each image lies, by its role: its extension, and its plane in it if that has several.
Places = dict[Any, tuple[int, int | None]]


@dataclass(frozen=True)
class Extension:
    """An image extension. Its name is in lower case, with single spaces."""

    index: int
    name: str
    shape: tuple[int, ...]
    keys: dict[str, Any]

    @property
    def tuning(self) -> float | None:
        """The wavelength in nm that the filter was tuned to."""
        in_name = re.search(r"\d{3,4}\.\d+", self.name)
        wavelength = number(self.keys, "WAVELNTH") or (in_name and float(in_name[0]))
        # The pipelines hold tunings in single precision.
        return round(wavelength, 3) if wavelength else None


@dataclass(eq=False)
class Product:
    """One line in one file."""

    path: Path
    instrument: str
    #: Such as "level 1" or "level 2 dynamics".
    kind: str
    #: The prefilter's name, which is the line's wavelength in nm.
    region: str
    #: The primary header, with its faults mended.
    keys: dict[str, Any]
    filter_fwhm: float
    #: A tuning's role is (Stokes parameter or "background", nm). That of a map is "peak", "centre",
    #: "width", "fwhm", "velocity", "good", "density", "I", "Q", "U", "Q/I" or "U/I".
    places: Places = field(default_factory=dict)
    #: The middle tuning of the level-2 maps and the step to its neighbours, in nm.
    central_tuning: float = np.nan
    tuning_step: float = np.nan
    #: What the maps "I", and "Q" and "U", are sums of.
    intensity_weights: Weights = HALF_SUM
    polarization_weights: Weights = HALF_SUM
    #: The angles that +Q may have from solar west toward north, in degrees. The data decide among several.
    q_angles: tuple[float, ...] = (0.0,)
    zero_is_masked: bool = False
    #: The edges of the occulter and of the field in solar radii, and the post's angle from west in degrees.
    field_of_view: tuple[float, float] = (0.0, np.inf)
    post_angle: float | None = None
    #: What was assumed, and what also deserves a warning.
    notes: list[str] = field(default_factory=list)
    alarms: list[str] = field(default_factory=list)
    #: The (y, x) shape of the images, and the line if the package ships it or the user has named it.
    shape: tuple[int, ...] = ()
    line: Line | None = None
    #: What `load` has read, by role.
    images: dict[Any, np.ndarray] = field(default_factory=dict)
    wcs: WCS = field(init=False)

    def __post_init__(self) -> None:
        self.wcs = wcs_from_keywords(self.keys, self.alarms.append)

    def sky(self) -> WCS:
        """Return the WCS with its observer, who is at Mauna Loa whatever the header leaves out."""
        return celestial_wcs(self.wcs, self.keys | {"OBSGEO-L": _SITE_LONGITUDE}, self.alarms.append)

    @property
    def line_name(self) -> str:
        """The line's name, or its wavelength if it is not known."""
        return self.line.name if self.line else f"{self.region} nm"

    @property
    def rest(self) -> float:
        """The line's wavelength in air, in nm. Of a line that is not known, the prefilter's."""
        return float(self.line.wavelength.to_value(u.nm) if self.line else self.region)

    @property
    def name_words(self) -> frozenset[str]:
        """The words of the file's name."""
        return frozenset(re.split(r"[._]", self.path.name.lower()))

    @property
    def daily_words(self) -> frozenset[str]:
        """The words of the name that tell daily products apart, since their headers do not."""
        return self.name_words & {"mean", "median", "sigma", "synoptic", "waves"}

    @property
    def is_average(self) -> bool:
        """Whether this is made from a day's exposures."""
        named = self.name_words & {"mean", "median", "sigma", "quick", "average"}
        return bool(named) or "quick_invert" in self.kind or (number(self.keys, "NUMFILES") or 1) > 1

    @property
    def is_sigma(self) -> bool:
        """Whether this holds a day's standard deviations, which have the layout and header of its means."""
        return ".sigma." in self.path.name.lower() or self.kind == _SCATTER

    @property
    def series(self) -> Hashable:
        """What the products of one observation have in common. A level-3 file is one by itself."""
        if self.kind == "level 3":
            return self.path
        return self.instrument, self.has_tunings, self.daily_words

    @property
    def programme(self) -> str | None:
        """The observing programme: "waves" or "synoptic" where that can be told."""
        stated = str(self.keys.get("OBS_PLAN", "")).removesuffix(".cbk")
        known = (name for name in ("waves", "synoptic") if name in self.name_words or name in stated.lower())
        return next(known, stated or None)

    @property
    def time(self) -> float:
        """When it was taken, as a modified Julian date. NaN if the header does not say."""
        return float(self.wcs.wcs.mjdobs)

    @property
    def has_tunings(self) -> bool:
        """Whether this holds profiles, not maps."""
        return any(isinstance(role, tuple) for role in self.places)

    @property
    def has_widths(self) -> bool:
        """Whether this holds a map of the line's width."""
        return "fwhm" in self.places or "width" in self.places

    @property
    def stokes(self) -> str:
        """The Stokes parameters present."""
        present = {role[0] for role in self.places}
        return "I" + "".join(name for name in "QUV" if name in present)

    def load(self, hdul: fits.HDUList) -> None:
        """Read the images, in single precision and with NaN where the file masks them."""
        needed = 12.0 * np.prod(self.shape, dtype=float) * len(self.places)
        check_limit(needed, MAX_BYTES_IN_MEMORY, "bytes", "Is the header damaged?")
        for role, (index, plane) in self.places.items():
            image = read_image(hdul, index, plane)
            is_intensity = role in ("peak", "centre") or role[0] == "I"
            if self.zero_is_masked and is_intensity:
                image[image == 0] = np.nan
            self.images[role] = image
        # A fit that failed everywhere leaves the sums of tunings usable.
        for role in {"peak", "fwhm", "width"} & set(self.images):
            if {"I", "centre"} & set(self.images) and not (self.images[role] > 0).any():
                del self.images[role], self.places[role]
        if self.has_tunings and self._looks_like_scatter():
            self.kind = _SCATTER

    def _looks_like_scatter(self) -> bool:
        """Round the limb, real Q and U take both signs. A lone patch may not, but is far fainter than I."""
        i, q, u_ = ([image for role, image in self.images.items() if role[0] == name] for name in "IQU")
        if not q or any((image < 0).any() for image in q + u_):
            return False
        return bool(np.nansum(q + u_) > _MOST_POLARIZED * np.nansum(i))


def shared_shape(hdul: fits.HDUList, places: Places) -> tuple[int, ...]:
    """Return the (y, x) shape that the images share."""
    shapes = {hdul[index].shape[-2:] for index, _ in places.values()}
    if len(shapes) > 1:
        raise CledbError(f"Its images differ in size: {sorted(shapes)}. Download it again.")
    shape = shapes.pop()
    check_limit(np.prod(shape, dtype=float), MAX_PIXELS, "pixels", "Is the header damaged?")
    return shape


def read_image(hdul: fits.HDUList, index: int, plane: int | None = None) -> np.ndarray:
    """Return a copy of an extension, or of one plane of it, in single precision."""
    image = np.array(hdul[index].data if plane is None else hdul[index].data[plane], np.float32)
    image[np.isinf(image)] = np.nan
    return image


def extensions_of(hdul: fits.HDUList) -> list[Extension]:
    """List the HDUs that hold images."""
    return [
        Extension(index, " ".join(hdu.name.lower().split()), hdu.shape, keywords(hdu.header))
        for index, hdu in enumerate(hdul)
        if hdu.is_image and len(hdu.shape) >= 2 and all(hdu.shape)
    ]


def find_maps(extensions: list[Extension], roles: dict[str, str]) -> Places:
    """Place each of ``roles`` at the first flat image whose name fits its pattern."""
    return {
        role: (extension.index, None)
        for role, pattern in roles.items()
        for extension in reversed(extensions)
        if len(extension.shape) == 2 and re.fullmatch(pattern, extension.name)
    }


def wave_region(keys: dict[str, Any], name: str, fallback: float | None) -> str:
    """Return the prefilter that the keyword ``name`` gives, or else the one that passes ``fallback`` nm."""
    try:
        return str(int(float(keys.get(name, fallback or np.nan))))
    except (TypeError, ValueError, OverflowError):
        raise CledbError(
            f"{name} does not name the line. Set it to a wavelength in nm, such as '1074'."
        ) from None


def plausible_field(occulter: float | None, edge: float | None, sun: float | None) -> tuple[float, float]:
    """Return the field of view in solar radii, from radii in pixels, unless binning has made them stale."""
    if not occulter or not sun or not 1.0 < occulter / sun < 1.15:
        return 0.0, np.inf
    return occulter / sun + _FRINGE, edge / sun if edge and edge > occulter else np.inf
