"""
What is known of the plasma before the observation, for `sunpy_cledb.invert`.

Give ``prior=`` one of these objects, or a list with at most one for each quantity. What you leave
out keeps its default: `StratifiedDepth`, `FlatDensity`, an isotropic direction, a free brightness,
and any B_los equally likely.

A value or an error may be one Quantity, a (y, x) Quantity, a sunpy Map or an NDCube. A Map or an
NDCube is put on the observation's grid by its WCS. Where a map is NaN or masked, that pixel keeps
the default.

Of these, `sunpy_cledb.sight_line` takes only `Waves`.
"""

from sunpy_cledb.priors._aligned import AlignedPriors
from sunpy_cledb.priors._kinds import (
    FlatDensity,
    FlatDepth,
    KnownDensity,
    KnownDepth,
    KnownField,
    StratifiedDepth,
    Waves,
)

__all__ = ["FlatDensity", "FlatDepth", "KnownDensity", "KnownDepth", "KnownField", "StratifiedDepth", "Waves"]
