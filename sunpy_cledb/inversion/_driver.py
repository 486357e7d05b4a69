"""Run a solver over an observation, and lay out what it finds as a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.regions import Region
from sunpy_cledb.inversion._solver import Solver
from sunpy_cledb.observation import Measurements, Observation, blocks_of, check_frame, signal_flags
from sunpy_cledb.results import (
    DERIVED,
    UNITS,
    Arrays,
    Item,
    Layout,
    Result,
    layout_of,
    run_blocks,
    warn_if_misleading,
)
from sunpy_cledb.sightline import SightLineEstimator

_UNUSABLE = int(Flag.ON_DISC | Flag.NO_DATA | Flag.FIT_FAILED)
#: Azimuths further apart than this, in degrees, are on different branches.
_DISAGREEMENT = 45.0


def run(
    observation: Observation,
    solver: Solver,
    meta: Mapping[str, Any],
    sight_line: SightLineEstimator | None = None,
    **options: Any,
) -> Result:
    """Invert with the ``options`` of `run_blocks`. ``meta`` is saved, and ``meta["maps"]`` as arrays."""
    maps = {f"maps/{name}": u.Quantity(x, copy=False) for name, x in meta.get("maps", {}).items()}
    items = _items(observation, solver) | {name: Item((), str(x.unit)) for name, x in maps.items()}
    saved = {"settings": solver.settings} | {key: value for key, value in meta.items() if key != "maps"}
    if sight_line is not None:
        items |= {f"sight_line/{name}": item for name, item in sight_line.items.items()}
        saved["sight_line"] = dict(sight_line.meta)
    # This comes first, since what it finds is saved among the assumptions.
    options["frame_in_doubt"] = check_frame(observation)
    layout = layout_of(observation, items, saved)
    job = _Job(
        solver, sight_line, layout, {k: np.broadcast_to(x.value, layout.shape) for k, x in maps.items()}
    )
    planes = run_blocks(blocks_of(observation), layout, job, label="Inverting", **options)
    warn_if_misleading(planes)
    return Result(planes)


@dataclass(frozen=True)
class _Job:
    """What every block needs, besides its pixels."""

    solver: Solver
    sight_line: SightLineEstimator | None
    layout: Layout
    maps: Arrays

    def __call__(self, block: Measurements, region: Region) -> Arrays:
        """Return the arrays of the result in ``region``."""
        flags = block.flags.astype(np.int32)
        flags[~np.isfinite(block.elongation)] |= int(Flag.NO_DATA)
        usable = flags & _UNUSABLE == 0
        found = dict(self.solver(block, usable, region)) if usable.any() else {}
        if found:
            flags[usable] |= found.pop("flags") | signal_flags(block.values, block.errors)[usable]

        values = {name if name in self.layout.items else f"solutions/{name}": x for name, x in found.items()}
        arrays = {"flags": flags, **{name: x[region] for name, x in self.maps.items()}}
        if self.sight_line is not None:
            arrays |= {f"sight_line/{name}": x for name, x in self.sight_line(block, region).items()}
        if self.sight_line is not None and found:
            turn = np.abs((found["azimuth"][0] - arrays["sight_line/azimuth"][usable] + 90) % 180 - 90)
            flags[usable] |= (turn > _DISAGREEMENT) * int(Flag.DISAGREES_WITH_SIGHT_LINE)
        for index, line in enumerate(self.layout.lines):
            # From I, Q, U and M in the shared unit, back to the line's Stokes parameters as observed.
            factor = np.full(block.values.shape[1:], 1 / block.scales[index])
            factor[3] *= block.v_per_moment[index]
            arrays[f"observed/{line}"] = block.values[index] * factor
            arrays[f"errors/{line}"] = block.errors[index] * np.abs(factor)
            if "model" in found:
                values[f"model/{line}"] = found["model"][:, index] * factor[:, usable]

        pixels = np.flatnonzero(usable)
        for name in self.layout.computed:
            if name in arrays:
                continue
            leading, dtype = self.layout.items[name].leading, self.layout.dtype_of(name)
            image = np.full((*leading, usable.size), 0 if name == "count" else np.nan, dtype)
            if found:
                image[..., pixels] = values[name]
            arrays[name] = image.reshape(*leading, *usable.shape)
        # A field across the line of sight gives no V, and so has no strength that V could tell.
        arrays["solutions/b"][np.isinf(arrays["solutions/b"])] = np.nan
        return arrays


def _items(observation: Observation, solver: Solver) -> dict[str, Item]:
    leading = solver.shapes
    solutions = leading["chi2"]
    items = {
        f"solutions/{key}": Item(solutions, unit)
        for key, unit in UNITS.items()
        if key in leading or key in DERIVED
    }
    for name, shape in leading.items():
        if name.startswith("quantiles/"):
            items[name] = Item(shape, UNITS[name.partition("/")[2]])
        elif not shape:
            items[name] = Item(())
    for line, unit in zip(observation.lines, blocks_of(observation).units, strict=True):
        items[f"observed/{line}"] = items[f"errors/{line}"] = Item((4,), str(unit))
        if "model" in leading:
            items[f"model/{line}"] = Item((*solutions, 4), str(unit))
    return items
