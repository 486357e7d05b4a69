"""What the diagnostics share: their flags, and their way through an observation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from sunpy_cledb._flags import Flag
from sunpy_cledb._utils.limits import MAX_PIXELS
from sunpy_cledb._utils.regions import Region
from sunpy_cledb.observation import Measurements, Observation, blocks_of
from sunpy_cledb.results import Arrays, Item, Maps, layout_of, maps_of, run_blocks

#: Arrays of (2, ..., y, x) by name: the value, then its error. Only "flags" is (y, x).
Measured = dict[str, np.ndarray]
#: A pixel with any of these flags has no values.
UNUSABLE = int(Flag.ON_DISC | Flag.NO_DATA | Flag.FIT_FAILED | Flag.OUTSIDE_TABLE)


def measure_maps(
    observation: Observation,
    work: Callable[[Measurements, Region], list[Measured]],
    units: Sequence[Mapping[str, u.UnitBase]],
    content: str,
    threads: int | None,
    progress: bool | None,
    two_answers: Sequence[str] = (),
) -> list[Maps]:
    """Gather the groups of arrays that ``work`` makes, one for each of ``units``, NaN where flags say so."""
    items = {}
    for index, group in enumerate(units):
        for key, unit in group.items():
            item = Item((2,) if key in two_answers else (), str(unit), "float64")
            items[f"{index}/{key}"] = items[f"{index}/{key}_error"] = item
        items[f"{index}/flags"] = Item((), "", "int32")

    def run(block: Measurements, region: Region) -> Arrays:
        with np.errstate(all="ignore"):
            groups = work(block, region)
        arrays = {}
        for index, group in enumerate(groups):
            flags = arrays[f"{index}/flags"] = group.pop("flags")
            for key, pair in group.items():
                np.copyto(pair, np.nan, where=(flags & UNUSABLE != 0) | ~np.isfinite(pair[0]))
                arrays[f"{index}/{key}"], arrays[f"{index}/{key}_error"] = pair
        return arrays

    layout = layout_of(observation, items, {}, content)
    options: dict[str, Any] = {"threads": threads, "progress": progress, "block_pixels": MAX_PIXELS}
    planes = run_blocks(blocks_of(observation), layout, run, eager=True, **options)
    return [maps_of(planes, content, layout.meta, f"{index}/") for index in range(len(units))]


def by_line(observation: Observation, groups: Sequence[Maps]) -> dict[str, Maps]:
    """Name each line's maps after it."""
    for name, maps in zip(observation.lines, groups, strict=True):
        maps.meta |= {"line": name, "lines": [name]}
    return dict(zip(observation.lines, groups, strict=True))


def line_flags(block: Measurements, index: int) -> np.ndarray:
    """Return the flags of one line, which another line's troubles do not spoil."""
    flags = np.zeros(block.flags.shape, np.int32)
    if profile := block.profiles[index]:
        flags |= profile.flags.reshape(flags.shape)
    flags[block.elongation < 1] |= int(Flag.ON_DISC)
    flags[~(block.values[index, 0] > 0)] |= int(Flag.NO_DATA)
    return flags
