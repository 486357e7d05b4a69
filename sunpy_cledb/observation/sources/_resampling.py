"""Put a source on another grid of the sky, with its errors and masks."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.wcs import WCS

from sunpy_cledb._coordinates import pixel_size, regridded_wcs, sky_direction, sky_pixels
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.regions import Edges, Region, region_shape, row_edges
from sunpy_cledb.observation.sources._binning import Binned
from sunpy_cledb.observation.sources._sources import Samples, Source

#: Offsets under this many pixels are ignored, and up to a quarter pixel under this many arcseconds.
_NEGLIGIBLE_PIXELS, _NEGLIGIBLE_ARCSEC = 0.01, 0.05
#: A pixel is masked once masked pixels have this share in it.
_NEGLIGIBLE_WEIGHT = 1e-3


def on_grid(source: Source, wcs: WCS, target: WCS, shape: tuple[int, int]) -> Source:
    """Return ``source`` on the ``target`` grid: itself if that is its own grid."""
    rows, columns = np.meshgrid(*(np.linspace(0, size - 1, 33).round() for size in shape), indexing="ij")
    found = _positions(wcs, target, rows, columns)
    if not _overlaps(source, wcs, target, shape, found):
        raise CledbError(
            "The two fields of view do not overlap. Check the pointing (CRVAL, CRPIX and CDELT)."
        )
    corner = _positions(wcs, target, np.array([0, 1, 0]), np.array([0, 0, 1]))
    steps = corner[:, 1:] - corner[:, :1]
    lattice = np.column_stack([steps, corner[:, 0]]).round().astype(int)
    tolerance = np.clip(_NEGLIGIBLE_ARCSEC / pixel_size(wcs), _NEGLIGIBLE_PIXELS, 0.25)
    offsets = np.abs(found - _on_lattice(lattice, rows, columns)).max(axis=(1, 2))
    same_size = np.array_equal(lattice[:, :2] @ lattice[:, :2].T, np.eye(2))
    if same_size and (offsets <= tolerance).all():
        if source.shape == shape and np.array_equal(lattice, np.eye(2, 3)):
            return source
        return Resampled(source, wcs, target, shape, lattice=lattice)
    # Interpolation alone would skip most of the pixels of a finer grid.
    y, x = np.clip(np.hypot(*steps.T) + 0.01, 1, source.shape).astype(int).tolist()
    if y * x > 1:
        binned = Binned(source, (y, x), wcs)
        return on_grid(binned, regridded_wcs(wcs, (0, 0), binned.shape, (y, x)), target, shape)
    return Resampled(source, wcs, target, shape, steps=np.hypot(*steps.T))


def _positions(wcs: WCS, target: WCS, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    # By angle from Sun centre alone: off the limb, no transformation between observers is defined.
    return np.array(sky_pixels(wcs, sky_direction(target, rows, columns)))


def _on_lattice(lattice: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.array([per_row * rows + per_column * columns + start for per_row, per_column, start in lattice])


def _inside(positions: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    rows, columns = positions
    # The slack keeps rounding from deciding for pixels that lie on the very edge.
    reach = 0.5 + 1e-6
    return (
        (rows >= -reach)
        & (rows <= shape[0] - 1 + reach)
        & (columns >= -reach)
        & (columns <= shape[1] - 1 + reach)
    )


def _overlaps(source: Source, wcs: WCS, target: WCS, shape: tuple[int, int], found: np.ndarray) -> bool:
    rows, columns = np.meshgrid(*(np.linspace(0, size - 1, 33) for size in source.shape))
    return bool(
        _inside(found, source.shape).any() or _inside(_positions(target, wcs, rows, columns), shape).any()
    )


@dataclass(frozen=True)
class Resampled:
    """Another source, copied to a grid whose pixels coincide with its own, or else interpolated."""

    inner: Source
    wcs: WCS
    target: WCS
    shape: tuple[int, int]
    #: Where pixels coincide, the matrix that takes (row, column, 1) of ``target`` to those of ``wcs``.
    lattice: np.ndarray | None = None
    #: Otherwise, how many of the pixels of ``wcs`` one of ours spans, along its y and its x.
    steps: np.ndarray | None = None
    #: The (y, x) at which ``inner`` starts in ``wcs``, and at which we start in ``target``.
    inner_start: tuple[int, int] = (0, 0)
    start: tuple[int, int] = (0, 0)

    @property
    def cost(self) -> float:
        return self.inner.cost * (1 if self.steps is None else 2 * max(self.steps.prod(), 1))

    def edges(self) -> Edges:
        return row_edges(self.shape)

    def window(self, region: Region) -> "Resampled":
        rows, columns = np.meshgrid(*(np.linspace(span.start, span.stop - 1, 5) for span in region))
        spans = []
        for found, size in zip(self._locate(rows, columns), self.inner.shape, strict=True):
            margin = int(self.lattice is None)
            low = int(np.clip(np.floor(np.nanmin(found)) - margin, 0, size - 1))
            spans.append(slice(low, int(np.clip(np.ceil(np.nanmax(found)) + margin + 1, low + 1, size))))
        return replace(
            self,
            inner=self.inner.window((spans[0], spans[1])),
            shape=region_shape(region),
            inner_start=(self.inner_start[0] + spans[0].start, self.inner_start[1] + spans[1].start),
            start=(self.start[0] + region[0].start, self.start[1] + region[1].start),
        )

    def read(self) -> list[Samples]:
        # A long strip of a rolled grid cuts across far more of the input than it needs.
        needed = np.prod(self.inner.shape) * self.inner.cost
        if needed > max(3 * np.prod(self.shape) * self.cost, 2**19) and max(self.shape) > 4 * min(self.shape):
            return self._read_halves()
        positions = self._locate(*np.ogrid[: self.shape[0], : self.shape[1]])
        take = self._interpolate if self.lattice is None else self._copy
        return [take(line, positions) for line in self.inner.read()]

    def _locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = rows + self.start[0], columns + self.start[1]
        if self.lattice is None:
            found = _positions(self.wcs, self.target, rows, columns)
        else:
            found = _on_lattice(self.lattice, rows, columns)
        return found - np.reshape(self.inner_start, (2, 1, 1))

    def _read_halves(self) -> list[Samples]:
        axis = int(np.argmax(self.shape))
        across, middle = slice(0, self.shape[1 - axis]), self.shape[axis] // 2
        spans = slice(0, middle), slice(middle, self.shape[axis])
        halves = [self.window((across, span) if axis else (span, across)).read() for span in spans]

        def join(first: np.ndarray | None, second: np.ndarray) -> Any:
            return None if first is None else np.concatenate([first, second], axis=axis - 2)

        return [Samples(*map(join, first, second)) for first, second in zip(*halves, strict=True)]

    def _copy(self, line: Samples, positions: np.ndarray) -> Samples:
        inside, flat = _inside(positions, self.inner.shape), self._flat(positions)
        arrays: Any = (x if x is None else np.where(inside, _take(x, flat), np.nan) for x in line)
        return Samples(*arrays)

    def _interpolate(self, line: Samples, positions: np.ndarray) -> Samples:
        # reproject would find the positions again, and the weights for every plane: five times the work.
        whole, fraction = np.divmod(np.clip(positions.T, 0, np.subtract(self.inner.shape, 1)).T, 1)
        weights, whole = np.array([1 - fraction, fraction]), np.nan_to_num(whole).astype(int)
        corners = [
            (weights[y, 0] * weights[x, 1], self._flat(whole + np.reshape((y, x), (2, 1, 1))))
            for y, x in np.ndindex(2, 2)
        ]
        missing = np.isnan(line.values)

        def mean(array: np.ndarray) -> Any:
            known = np.where(missing, 0, array)
            return sum(weight * _take(known, flat) for weight, flat in corners)

        cover = mean(np.ones(self.inner.shape))
        cover[(cover <= 1 - _NEGLIGIBLE_WEIGHT) | ~_inside(positions, self.inner.shape)] = np.nan
        # The sum of the squared weights along each axis, which is the share of the variance left.
        shares, dtype, errors = (weights**2).sum(axis=0), line.values.dtype, line.errors
        if errors is not None:
            errors = np.sqrt(mean(np.square(errors, dtype=float)) * shares.prod(axis=0) / cover).astype(dtype)
        correlation = np.maximum(1 / (shares * np.reshape(self.steps, (2, 1, 1))), 1)  # type: ignore[arg-type]
        return Samples((mean(line.values) / cover).astype(dtype), errors, correlation)

    def _flat(self, pixels: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(pixels), self.inner.shape, mode="clip")


def _take(array: np.ndarray, flat: np.ndarray) -> np.ndarray:
    return np.take(array.reshape(*array.shape[:-2], -1), flat, axis=-1)
