"""A result as a FITS file, with one image extension for each array."""

import contextlib
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sunpy_cledb._flags import Flag
from sunpy_cledb.inversion._result_layout import (
    FORMAT_NAME,
    FORMAT_VERSION,
    QUANTILES,
    Arrays,
    Layout,
    dtype_of,
    with_axes,
)

BYTE_ORDER = ">"
_RECORD = 2880


def frame(layout: Layout, sums: Mapping[str, int]) -> list[bytes]:
    """Return the bytes before each array, and then those after the last."""
    primary = fits.PrimaryHDU().header
    primary["CONTENT"] = FORMAT_NAME
    primary["FMTVERS"] = (FORMAT_VERSION, "version of this file format")
    primary["COMMENT"] = "DESCRIPTION holds the lines, settings, prior and database as JSON."

    pieces, before = [], primary.tostring().encode()
    for name, extension in _extension_names(layout).items():
        pieces.append(before + _image_header(layout, name, extension, sums[name]).tostring().encode())
        before = bytes(-layout.bytes_of(name) % _RECORD)

    text = json.dumps(layout.describe()).encode()
    header = fits.ImageHDU(np.frombuffer(text, np.uint8), name="DESCRIPTION").header
    return [*pieces, before + header.tostring().encode() + text + bytes(-len(text) % _RECORD)]


def read_description(path: Path) -> dict[str, Any]:
    """Return the description, each array with its shape as stored and its checksum if it has one."""
    with path.open("rb") as stream, fits.open(stream, memmap=False) as hdus:
        primary = hdus[0].header
        if primary.get("CONTENT") != FORMAT_NAME or primary.get("FMTVERS") != FORMAT_VERSION:
            return {"format": primary.get("CONTENT"), "format_version": primary.get("FMTVERS")}
        description = json.loads(hdus["DESCRIPTION"].data.tobytes())
        extensions = _extension_names(Layout.from_description(description))
        for entry in description["arrays"]:
            hdu = hdus[extensions[entry["name"]]]
            entry["shape"] = list(hdu.shape)
            # The sum in a tile-compressed extension is not that of the image.
            if "DATASUM" in hdu.header and not isinstance(hdu, fits.CompImageHDU):
                entry["checksum"] = int(hdu.header["DATASUM"])
    return description


@contextlib.contextmanager
def open_arrays(path: Path, layout: Layout, memmap: bool) -> Iterator[Arrays]:
    """Yield the arrays, which stay valid once the file is closed."""
    with path.open("rb") as stream, fits.open(stream, memmap=memmap) as hdus:
        yield {name: hdus[extension].data for name, extension in _extension_names(layout).items()}


def unit_keyword(unit: str) -> str:
    """Spell a unit as the FITS standard does, where it has a spelling."""
    try:
        return u.Unit(unit).to_string("fits")
    except ValueError:
        return re.sub(r"[^ -~]", "?", unit)


def _extension_names(layout: Layout) -> dict[str, str]:
    names: dict[str, str] = {}
    for index, name in enumerate(layout.items):
        extension = re.sub(r"[^A-Z0-9]+", "_", name.removeprefix("solutions/").upper())[:60]
        names[name] = f"{extension}_{index}" if extension in names.values() else extension
    return names


def _image_header(layout: Layout, name: str, extension: str, checksum: int) -> fits.Header:
    item = layout.items[name]
    stand_in = np.broadcast_to(np.zeros((), dtype_of(name)), layout.shape_of(name))
    header = fits.ImageHDU(stand_in, name=extension).header
    header.update(with_axes(layout.wcs, name, len(item.leading)))
    header["BUNIT"] = unit_keyword(item.unit)
    if "STOKES" in header.values():
        header["POLCCONV"] = "(+HPLT,-HPLN,+HPRZ)"
    if name.startswith("quantiles/"):
        for plane, percentage in enumerate(QUANTILES, start=1):
            header[f"QUANT{plane}"] = (percentage, f"[%] quantile in plane {plane}")
    if name == "flags":
        for flag in Flag:
            header[f"BIT{flag.bit_length() - 1}"] = (flag.name, f"value {flag.value}")
    header["DATASUM"] = (str(checksum), "checksum of the data")
    return header
