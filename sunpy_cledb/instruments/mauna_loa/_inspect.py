"""Tell a file of UCoMP or CoMP by its headers."""

from collections.abc import Sequence
from pathlib import Path

import astropy.units as u
from astropy.io import fits

from sunpy_cledb._coordinates import keywords
from sunpy_cledb.atomic import LINES, Line, find_line
from sunpy_cledb.instruments._open import ForeignFileError
from sunpy_cledb.instruments.mauna_loa import _comp, _ucomp
from sunpy_cledb.instruments.mauna_loa._product import Product, extensions_of, shared_shape

_READERS = {"UCOMP": ("UCoMP", _ucomp.inspect), "COMP": ("CoMP", _comp.inspect)}


def inspect(path: Path, hdul: fits.HDUList, own_lines: Sequence[Line] = ()) -> list[Product]:
    """Describe each line in a file of Mauna Loa's pipelines. Any other file has none."""
    keys = keywords(hdul[0].header)
    instrument, level = (str(keys.get(name)).upper() for name in ("INSTRUME", "LEVEL"))
    # Only level 3 may have an image in its primary. Any other is a user's own, under a copied header.
    if instrument not in _READERS or (len(hdul[0].shape) >= 2 and (level != "L3" or len(hdul) == 1)):
        return []
    if level in ("L0", "0"):
        raise ForeignFileError(f"This is raw {keys['INSTRUME']} data (level 0). Give level 1 or level 2.")
    (name, reader), extensions = _READERS[instrument], extensions_of(hdul)
    if not (products := reader(path, extensions, keys)):
        images = ", ".join(repr(extension.name) for extension in extensions[:4]) or "none"
        raise ForeignFileError(
            f"This {name} file holds no coronal intensity (its images: {images}). It may be raw, a "
            "background, a calibration or truncated. Give a level-1 or level-2 file of the corona."
        )
    for product in products:
        product.shape = shared_shape(hdul, product.places)
        own = find_line(int(product.region) * u.nm, own_lines)
        product.line = own or find_line(product.region, LINES.values())
    return products
