"""One plane as a sunpy Map: its header, its name and its colours."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import AsinhNorm, Normalize

from sunpy_cledb.results._layout import Layout, Values, source_keywords

if TYPE_CHECKING:
    from sunpy.map import GenericMap

DIVERGING, CYCLIC = "RdBu_r", "twilight"
_SIGNED = ("los_depth", "b_los", "b_west", "b_north", "b_r", "b_theta", "b_phi", "b_magnetograph", "velocity")
#: Colours are logarithmic above this density, in cm⁻³. A LogNorm would refuse vmin=0.
_LINEAR_DENSITY = 1e5


class _AboutZero(Normalize):
    """Symmetric unless it is given limits. With a CenteredNorm, ``Map.plot`` would refuse vmin and vmax."""

    def autoscale_None(self, values: np.ndarray) -> None:  # type: ignore[override]
        sizes = np.abs(np.ma.masked_invalid(values).compressed())
        if self.vmin is None and self.vmax is None and sizes.size:
            self.vmin, self.vmax = -float(sizes.max()), float(sizes.max())
        super().autoscale_None(values)


def _colours(key: str, values: Values) -> dict[str, Any]:
    # No title belongs here: sunpy hands these settings to the contours too, which refuse one.
    if key in _SIGNED:
        return {"cmap": DIVERGING, "norm": _AboutZero()}
    if key == "density" and _spans_a_decade(values):
        return {"cmap": "viridis", "norm": AsinhNorm(_LINEAR_DENSITY)}
    return {"cmap": CYCLIC if key.endswith("azimuth") else "viridis"}


def _spans_a_decade(values: Values) -> bool:
    """Tell whether a logarithmic scale would have ticks. Lazy values are not computed for it."""
    known = values[values > 0] if isinstance(values, np.ndarray) else np.empty(0)
    return bool(known.size and known.max() > 10 * known.min())


def make_map(
    layout: Layout,
    values: Values,
    unit: str,
    name: str,
    quantile: float | None = None,
    solution: int | None = None,
) -> "GenericMap":
    """Return (y, x) values as a Map, which says what quantile or solution they are."""
    from sunpy.map import GenericMap

    meta = {**layout.wcs, "NAXIS": 2, "NAXIS1": layout.shape[1], "NAXIS2": layout.shape[0]}
    meta |= source_keywords(layout, name, unit)
    title = f"{meta.get('INSTRUME', '')} {name.replace('sight_line/', 'sight-line ')}"
    # sunpy formats the name, and matplotlib reads it for mathematics.
    title = re.sub(r"[{}$\\]", "", title).strip()
    if quantile is not None:
        meta["QUANTILE"], title = quantile, f"{title} ({quantile:g} % quantile)"
    if solution is not None:
        meta["SOLUTION"], title = solution, f"{title} (solution {solution})"
    image = GenericMap(values, meta, _colours(meta["BTYPE"], values))
    image.nickname = title
    return image
