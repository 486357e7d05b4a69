"""Which arrays a result or a set of maps holds, and the words that describe them."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import sunpy.coordinates  # noqa: F401  Teaches astropy's WCS the helioprojective frame.
from astropy.wcs import WCS
from astropy.wcs.wcsapi.fitswcs import custom_ctype_to_ucd_mapping

from sunpy_cledb._coordinates import Keywords, linear_axis
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.constants import QUANTILES
from sunpy_cledb._utils.quantities import unit_keyword
from sunpy_cledb._utils.trees import plain_tree, tree_checksum

FORMAT_NAME, MAPS_FORMAT = "sunpy_cledb result", "sunpy_cledb maps"
#: The version of each format that is written, and the newest that is read.
VERSIONS = {FORMAT_NAME: 2, MAPS_FORMAT: 1}
_SUMMED = (
    "format",
    "format_version",
    "shape",
    "wcs",
    "lines",
    "quantile_percentages",
    "meta",
    "content",
    "units",
)

#: Units of the solutions, in the order that users see them, and of the quantiles.
UNITS = {
    "chi2": "",
    "reduced_chi2": "",
    "probability": "",
    "density": "cm-3",
    "los_depth": "solRad",
    "b": "G",
    "b_los": "G",
    "b_west": "G",
    "b_north": "G",
    "inclination": "deg",
    "azimuth": "deg",
    "los_distance": "solRad",
}
#: Solution keys that follow from the others. Files hold them, for readers without this package.
DERIVED = ("reduced_chi2", "b_los", "b_west", "b_north")

# ndcube cannot look up any axis of a cube by name if one axis has no physical type.
custom_ctype_to_ucd_mapping({"SOLUTION": "custom:solution", "QUANTILE": "custom:quantile"})

#: A NumPy or a Dask array. The two share no type.
Values = Any
#: Arrays by name, such as ``flags`` or ``solutions/b``. Their last two axes are (y, x).
Arrays = dict[str, Values]


class Item(NamedTuple):
    """One array."""

    #: The axes before (y, x).
    leading: tuple[int, ...]
    unit: str = ""
    #: By default int32 for flags and counts, and float32 for the rest.
    dtype: str | None = None


@dataclass(frozen=True)
class Layout:
    """All of a result, or of a set of maps, but the numbers in its arrays."""

    shape: tuple[int, int]
    #: FITS keywords of the two celestial axes.
    wcs: dict[str, Any]
    lines: tuple[str, ...]
    meta: dict[str, Any]
    items: dict[str, Item]
    #: What a set of maps is, in words. A result has none.
    content: str | None = None

    @property
    def format(self) -> str:
        """The name of the file format."""
        return FORMAT_NAME if self.content is None else MAPS_FORMAT

    def dtype_of(self, name: str) -> np.dtype:
        """Return the type of an array. Each is four or eight bytes wide, which the checksums rely on."""
        whole = name in ("flags", "count", "sight_line/flags")
        return np.dtype(self.items[name].dtype or (np.int32 if whole else np.float32))

    def shape_of(self, name: str) -> tuple[int, ...]:
        """Return the whole shape of an array."""
        return (*self.items[name].leading, *self.shape)

    def bytes_of(self, name: str) -> int:
        """Return the size of an array."""
        return self.dtype_of(name).itemsize * math.prod(self.shape_of(name))

    @property
    def nbytes(self) -> int:
        """The size of all arrays."""
        return sum(self.bytes_of(name) for name in self.items)

    @property
    def computed(self) -> list[str]:
        """The names of the arrays that cannot be derived from others."""
        derived = {f"solutions/{key}" for key in DERIVED}
        return [name for name in self.items if name not in derived]

    def keys_in(self, group: str) -> list[str]:
        """List the members of a group such as ``quantiles``."""
        return [name.partition("/")[2] for name in self.items if name.startswith(f"{group}/")]

    def describe(self) -> dict[str, Any]:
        """Return what ASDF and FITS files both say of their arrays, as the schemas lay it down."""
        description = {
            "format": self.format,
            "format_version": VERSIONS[self.format],
            "shape": list(self.shape),
            "wcs": self.wcs,
            "lines": list(self.lines),
            "quantile_percentages": list(QUANTILES),
            "meta": self.meta,
            "arrays": [
                {
                    "name": x,
                    "shape": list(self.shape_of(x)),
                    "unit": item.unit,
                    "datatype": self.dtype_of(x).name,
                }
                for x, item in self.items.items()
            ],
        }
        if self.content is not None:
            description |= {
                "content": self.content,
                "units": {x: item.unit for x, item in self.items.items()},
            }
        return description | {"description_checksum": description_checksum(description)}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Layout":
        """Undo `describe`."""
        rows, columns = description["shape"]
        items = {
            x["name"]: Item(tuple(x["shape"][:-2]), x["unit"], x.get("datatype"))
            for x in description["arrays"]
        }
        lines, content = tuple(description["lines"]), description.get("content")
        return cls((rows, columns), description["wcs"], lines, description["meta"], items, content)


def description_checksum(description: Mapping[str, Any]) -> str:
    """Return the checksum of a description. An ASDF tree holds other things beside it."""
    covered = {key: description[key] for key in _SUMMED if key in description}
    covered["arrays"] = [{k: v for k, v in x.items() if k != "checksum"} for x in description["arrays"]]
    return tree_checksum(covered)


def wcs_keywords(wcs: WCS) -> dict[str, Any]:
    """Write a celestial WCS as solar images do, with the pixel size in CDELT and all in arcseconds."""
    keywords = dict(wcs.deepcopy().to_header())
    for axis, row in enumerate(wcs.pixel_scale_matrix, start=1):
        size = np.hypot(*wcs.pixel_scale_matrix[:, axis - 1])
        centre = (keywords[f"CRVAL{axis}"] + 180) % 360 - 180
        keywords |= {
            f"CUNIT{axis}": "arcsec",
            f"CDELT{axis}": round(size * 3600, 11),
            f"CRVAL{axis}": round(centre * 3600, 8),
            f"PC{axis}_1": row[0] / size,
            f"PC{axis}_2": row[1] / size,
        }
    return plain_tree(keywords)


def leading_axes(name: str, leading: tuple[int, ...]) -> list[str]:
    """Name the axes that an array has before (y, x), in FITS order."""
    group = name.partition("/")[0]
    if group in ("observed", "errors", "model"):
        return ["STOKES", "SOLUTION"][: len(leading)]
    quantiles = group != "solutions" and leading == (len(QUANTILES),)
    return ["QUANTILE" if quantiles else "SOLUTION"] * len(leading)


def with_axes(keywords: Keywords, name: str, leading: tuple[int, ...]) -> dict[str, Any]:
    """Add the ``leading`` axes of an array to the celestial WCS keywords."""
    keywords = {**keywords, "WCSAXES": 2 + len(leading)}
    for axis, kind in enumerate(leading_axes(name, leading), start=3):
        keywords |= linear_axis(axis, kind, start=1 if kind == "STOKES" else 0)
    return keywords


def wcs_of(keywords: Keywords, name: str, shape: tuple[int, ...]) -> WCS:
    """Return the WCS of an array, with its leading axes."""
    wcs = WCS(with_axes(keywords, name, shape[:-2]), fix=False)
    wcs.array_shape = shape
    return wcs


def quantile_index(quantile: float | u.Quantity) -> int:
    """Check the user's choice of quantile."""
    percentage = quantile.to_value(u.percent) if isinstance(quantile, u.Quantity) else quantile
    if percentage not in QUANTILES:
        raise CledbError(f"quantile is in per cent, one of 2.5, 16, 50, 84 and 97.5, not {quantile!r}.")
    return QUANTILES.index(percentage)


def solution_index(solution: int, count: int) -> int:
    """Check the user's choice of one of ``count`` solutions."""
    if not isinstance(solution, numbers.Integral) or not -count <= solution < count:
        raise CledbError(f"solution must be from 0 to {count - 1}, not {solution!r}.")
    return int(solution) % count


def source_keywords(layout: Layout, name: str, unit: str) -> dict[str, str]:
    """Return the FITS keywords that say what an array is, its unit, and where it came from."""
    content = layout.content or f"{layout.meta.get('method')} inversion"
    keywords = {
        "INSTRUME": layout.meta.get("instrument"),
        "OBSRVTRY": layout.meta.get("observatory"),
        "LINES": ", ".join(layout.lines),
        "CONTENT": "sight line" if name.startswith("sight_line/") else content,
        "BTYPE": name.rpartition("/")[2],
    }
    stated = {key: text for key, text in keywords.items() if text} | {"BUNIT": unit_keyword(unit)}
    return {key: re.sub(r"[^ -~]", "?", str(text)) for key, text in stated.items()}


def derive(key: str, arrays: Arrays, n_lines: int) -> Values:
    """Work out one of the `DERIVED` keys, from NumPy or Dask arrays."""
    if key == "reduced_chi2":
        # The paper's degrees of freedom: one datum normalises the rest, and four parameters are free.
        return arrays["solutions/chi2"] / max(4 * n_lines - 5, 1)
    b, inclination = arrays["solutions/b"], arrays["solutions/inclination"]
    if key == "b_los":
        # In single precision this keeps more digits near 90° than the cosine does.
        return b * np.sin(np.radians(90 - inclination))
    # Half a turn is taken as a sign, so that the fields of mirror twins are exact opposites.
    azimuth = arrays["solutions/azimuth"]
    across = np.where(azimuth < 180, b, -b) * np.sin(np.radians(inclination))
    angle = np.radians(azimuth % 180)
    return across * (np.cos(angle) if key == "b_north" else -np.sin(angle))
