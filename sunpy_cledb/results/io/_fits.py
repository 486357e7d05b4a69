"""A result or maps as a FITS file, with one image extension for each array."""

import contextlib
import functools
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from astropy.io import fits

from sunpy_cledb._exceptions import warn
from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.constants import OUR_FRAME, QUANTILES
from sunpy_cledb.results._layout import VERSIONS, Arrays, Layout, source_keywords, with_axes

BYTE_ORDER = ">"
_RECORD = 2880
#: A keyword, its value, and perhaps a comment.
Card = tuple[object, ...]


def surroundings(layout: Layout, sums: Mapping[str, int]) -> list[bytes]:
    """Return the bytes before each array, and then those after the last."""
    primary = [
        *[("SIMPLE", True), ("BITPIX", 8), ("NAXIS", 0), ("EXTEND", True), ("CONTENT", layout.format)],
        ("FMTVERS", VERSIONS[layout.format], "version of this file format"),
        ("COMMENT", "DESCRIPTION holds the lines, settings, prior and database as JSON."),
    ]
    pieces, before = [], _header(primary)
    for name, extension in _extension_names(layout.items).items():
        dtype = layout.dtype_of(name)
        cards = _extension(
            extension, layout.shape_of(name), dtype.itemsize * (8 if dtype.kind == "i" else -8)
        )
        cards += [*_array_cards(layout, name), ("DATASUM", str(sums[name]), "checksum of the data")]
        pieces.append(before + _header(cards))
        before = bytes(-layout.bytes_of(name) % _RECORD)

    text = json.dumps(layout.describe()).encode()
    header = _header(_extension("DESCRIPTION", (len(text),), 8))
    return [*pieces, before + header + text + bytes(-len(text) % _RECORD)]


def read_description(path: Path) -> dict[str, Any]:
    """Return the description, or only the name and version of a format that cannot be read."""
    with path.open("rb") as stream, fits.open(stream, memmap=False) as hdus:
        name, version = hdus[0].header.get("CONTENT"), hdus[0].header.get("FMTVERS")
        if name not in VERSIONS or version > VERSIONS[name]:
            return {"format": name, "format_version": version}
        return json.loads(hdus["DESCRIPTION"].data.tobytes())


@contextlib.contextmanager
def open_arrays(
    path: Path, description: dict[str, Any], names: list[str], memmap: bool
) -> Iterator[tuple[Arrays, dict[str, int]]]:
    """Yield the arrays, which stay valid once the file is closed, and the checksums that they should have."""
    with path.open("rb") as stream, fits.open(stream, memmap=memmap) as hdus:
        found = {name: hdus[extension] for name, extension in _extension_names(names).items()}
        _check_headers(path, found.values(), description["wcs"])
        # The sum in a tile-compressed extension is not that of the image.
        sums = {
            name: int(hdu.header["DATASUM"])
            for name, hdu in found.items()
            if "DATASUM" in hdu.header and not isinstance(hdu, fits.CompImageHDU)
        }
        yield {name: hdu.data for name, hdu in found.items()}, sums


def _check_headers(path: Path, hdus: Iterable[fits.ImageHDU], wcs: Mapping[str, str | float]) -> None:
    """Warn if other programs, which go by the headers, would put the pixels elsewhere than we do."""
    for hdu, (key, ours) in itertools.product(hdus, wcs.items()):
        theirs = hdu.header.get(key)
        # A card holds fewer digits than JSON.
        close = isinstance(ours, float) and isinstance(theirs, int | float) and math.isclose(ours, theirs)
        if key != "WCSAXES" and theirs != ours and not close:
            warn(
                f"{path} was changed or is damaged: {key} of {hdu.name} is {theirs!r}. "
                f"The {ours!r} of its DESCRIPTION is used."
            )
            return


def _extension_names(items: Iterable[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for index, name in enumerate(items):
        extension = re.sub(r"[^A-Z0-9]+", "_", name.removeprefix("solutions/").upper())[:60]
        names[name] = f"{extension}_{index}" if extension in (*names.values(), "DESCRIPTION") else extension
    return names


def _extension(name: str, shape: tuple[int, ...], bits: int) -> list[Card]:
    axes = [(f"NAXIS{axis}", size) for axis, size in enumerate(reversed(shape), start=1)]
    start = [("XTENSION", "IMAGE"), ("BITPIX", bits), ("NAXIS", len(shape))]
    return [*start, *axes, ("PCOUNT", 0), ("GCOUNT", 1), ("EXTNAME", name)]


def _array_cards(layout: Layout, name: str) -> list[Card]:
    item = layout.items[name]
    keywords = with_axes(layout.wcs, name, item.leading)
    cards: list[Card] = [*keywords.items(), *source_keywords(layout, name, item.unit).items()]
    if "STOKES" in keywords.values():
        cards.append(("POLCCONV", OUR_FRAME))
    if "QUANTILE" in keywords.values():
        cards += [(f"QUANT{n}", x, f"[%] quantile in plane {n}") for n, x in enumerate(QUANTILES, start=1)]
    if name.endswith("flags"):
        cards += [(f"BIT{flag.bit_length() - 1}", flag.name, f"value {flag.value}") for flag in Flag]
    return cards


def _header(cards: Sequence[Card]) -> bytes:
    text = "".join(_card_text(*card) for card in cards) + "END"
    return (text + " " * (-len(text) % _RECORD)).encode()


@functools.lru_cache(maxsize=512, typed=True)
def _card_text(*card: object) -> str:
    # The extensions share most of their cards, and astropy is slow to make one.
    return fits.Card(*card).image
