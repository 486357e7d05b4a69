"""An image in a FITS file that is read piece by piece, so that memory stays small."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import DTypeLike

from sunpy_cledb._exceptions import CledbError

#: Reading this much costs about as little as a seek.
_CHEAP_BYTES = 2**16


class FitsArray:
    """
    HDU ``index`` of an uncompressed file, which reads the part that is asked for.

    A memory map would do as much, but even one made afresh for each block doubles the peak memory.
    No file stays open, so this is safe to share between threads and to pickle.
    """

    def __init__(self, path: Path, index: int, hdu: fits.ImageHDU) -> None:
        self._path, self._index, self._stamp = path.resolve(), index, _stamp(path)
        self.shape, self.ndim = hdu.shape, len(hdu.shape)
        scaled = hdu.header.get("BSCALE", 1) != 1 or hdu.header.get("BZERO", 0) != 0 or "BLANK" in hdu.header
        #: Where the pixels begin. None if they are scaled or compressed, which astropy must undo.
        self._offset = None if scaled or isinstance(hdu, fits.CompImageHDU) else hdu.fileinfo()["datLoc"]
        self._stored = np.dtype(fits.BITPIX2DTYPE[hdu.header["BITPIX"]]).newbyteorder(">")
        self.dtype = self[(slice(1),) * self.ndim].dtype

    def __getitem__(self, item: Any) -> np.ndarray:
        if not self._path.exists() or _stamp(self._path) != self._stamp:
            raise CledbError(f"{self._path} was changed or removed after it was opened. Read it again.")
        # Anything but plain slices is taken from the whole array.
        spans = list(item) if isinstance(item, tuple) else [item]
        if len(spans) != self.ndim or not all(isinstance(x, slice) and x.step is None for x in spans):
            return np.asarray(self)[item]
        spans = [slice(*span.indices(size)) for span, size in zip(spans, self.shape, strict=True)]
        if self._offset is not None:
            return self._read_plain(self._offset, spans)
        with fits.open(self._path, memmap=False) as hdul:
            return hdul[self._index].section[tuple(spans)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[(slice(None),) * self.ndim], dtype)

    def _read_plain(self, offset: int, spans: list[slice]) -> np.ndarray:
        """Read unscaled pixels, 4 to 100 times faster than astropy's sections, which go row by row."""
        sizes = [max(span.stop - span.start, 0) for span in spans]
        if 0 in sizes:
            return np.empty(sizes, self._stored)
        steps = np.cumprod([self._stored.itemsize, *self.shape[:0:-1]])[::-1]
        # One read covers as many trailing axes as it can without taking much more than is wanted.
        for split in range(len(sizes)):
            length = int((np.subtract(sizes[split:], 1) * steps[split:]).sum()) + self._stored.itemsize
            if length <= max(2 * np.prod(sizes[split:]) * self._stored.itemsize, _CHEAP_BYTES):
                break
        buffer, block = bytearray(length), np.empty(sizes, self._stored)
        run = np.ndarray(sizes[split:], self._stored, buffer, strides=steps[split:].tolist())
        first = offset + int(np.dot([span.start for span in spans], steps))
        leading = steps[:split].tolist()
        with self._path.open("rb") as stream:
            for index in np.ndindex(*sizes[:split]):
                stream.seek(first + sum(at * step for at, step in zip(index, leading, strict=True)))
                if stream.readinto(buffer) < length:
                    raise CledbError(f"{self._path} is truncated. Download or write it again.")
                block[index] = run
        return block


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
