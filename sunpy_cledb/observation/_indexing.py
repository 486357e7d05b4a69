"""Check the ways of asking for a part of an observation, or for bins."""

import numbers
from typing import Any, TypeVar

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from sunpy_cledb._coordinates import sky_pixels, unit_vector
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.regions import Region

_Image = TypeVar("_Image", bound=Any)


def indexed_region(item: object, shape: tuple[int, int]) -> Region:
    """Return the region that an index selects."""
    items = list(item) if isinstance(item, tuple) else [item]
    if len(items) > 2 and items[0] is Ellipsis:
        del items[0]
    if len(items) > 2:
        raise IndexError("An image has two axes. Index it as [rows, columns].")
    rows, columns = map(_span, [*items, slice(None), slice(None)], shape)
    return rows, columns


def _span(item: object, size: int) -> slice:
    if isinstance(item, numbers.Integral):
        if not -size <= int(item) < size:
            raise IndexError(f"Index {item} is outside an axis of {size} pixels.")
        return slice(int(item) % size, int(item) % size + 1)
    item = slice(None) if item is Ellipsis else item
    if not isinstance(item, slice):
        raise TypeError(f"Index with integers and slices, not with {type(item).__name__}.")
    start, stop, step = item.indices(size)
    if step != 1:
        raise CledbError("A slice cannot have a step. Use the observation's rebin for fewer pixels.")
    if stop <= start:
        raise CledbError(f"The slice {item.start}:{item.stop} of {size} pixels is empty. Widen it.")
    return slice(start, stop)


def crop(self: _Image, *corners: SkyCoord) -> _Image:
    """
    Return the part that covers a rectangle on the sky, as an object of the same kind.

    Parameters
    ----------
    *corners : `~astropy.coordinates.SkyCoord`
        Two opposite corners, or any points that the part must hold.
    """
    wcs, shape = self.wcs, self.shape
    if not corners or not all(isinstance(corner, SkyCoord) for corner in corners):
        raise TypeError("crop takes the corners as SkyCoords. To crop by pixel, index with [rows, columns].")
    points = [
        corner
        if corner.frame.name == "helioprojective"
        else corner.transform_to(wcs.pixel_to_world(0, 0).frame)
        for corner in corners
    ]
    x, y = (
        np.concatenate([np.ravel(getattr(p, name).to_value(u.rad)) for p in points]) for name in ("Tx", "Ty")
    )
    found = sky_pixels(wcs, unit_vector(*np.meshgrid([x.min(), x.max()], [y.min(), y.max()])))
    spans = [(np.floor(at.min() + 0.5), np.floor(at.max() + 0.5) + 1) for at in found]
    if not all(stop > 0 and start < size for (start, stop), size in zip(spans, shape, strict=True)):
        raise CledbError("The corners lie outside the observation. Check their units and their frame.")
    return self[tuple(slice(max(int(start), 0), int(stop)) for start, stop in spans)]


def bin_factors(bin_shape: int | tuple[int, int], shape: tuple[int, int]) -> tuple[int, int]:
    """Return the (y, x) size of a bin."""
    sizes = np.ravel(bin_shape) if np.ndim(bin_shape) else np.full(2, bin_shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or (sizes < 1).any() or (sizes > shape).any():
        raise CledbError(
            f"Cannot bin {shape} pixels by {bin_shape!r}. Give a whole number, or one for each of "
            "(y, x), from 1 to the observation's size."
        )
    return int(sizes[0]), int(sizes[1])
