"""Run a function over an observation, block by block: into memory, into a file, or as a Dask graph."""

import functools
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sunpy_cledb import __version__
from sunpy_cledb._utils.files import PathLike
from sunpy_cledb._utils.regions import Region
from sunpy_cledb._utils.threads import map_in_threads, thread_count
from sunpy_cledb._utils.trees import plain_tree
from sunpy_cledb.observation import Blocks, Measurements, Observation, blocks_of
from sunpy_cledb.results._layout import Arrays, Item, Layout, wcs_keywords
from sunpy_cledb.results._maps import Maps, maps_of
from sunpy_cledb.results._memory import empty_arrays, store_block
from sunpy_cledb.results._planes import Planes
from sunpy_cledb.results.io._files import writing

#: Turns the `Measurements` of a region into (..., y, x) arrays. It pickles, and may run in several threads.
Work = Callable[[Measurements, Region], Arrays]

#: Small maps are cut into about this many blocks, so that all cores have work.
_FEWEST_BLOCKS = 8
#: Pixels in a block. Inverting the largest takes a fraction of a second, so that Ctrl-C is heard.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 2**9, 2**12
#: The most output of one block, however many solutions are asked for.
_BLOCK_BYTES = 2**25


def layout_of(
    observation: Observation, items: Mapping[str, Item], meta: Mapping[str, Any], content: str | None = None
) -> Layout:
    """Lay out arrays on an observation's pixels, and add to ``meta`` where those came from."""
    source = {"assumptions": observation.assumptions, "package_version": __version__}
    source |= blocks_of(observation).provenance
    rows, columns = map(int, observation.shape)
    wcs, lines = wcs_keywords(observation.wcs), tuple(observation.lines)
    return Layout((rows, columns), wcs, lines, plain_tree(source | dict(meta)), dict(items), content)


def map_blocks(
    observation: Observation,
    work: Work,
    items: Mapping[str, Item],
    *,
    content: str,
    meta: Mapping[str, Any] | None = None,
    **options: Any,
) -> Maps:
    """Gather what `run_blocks` makes as maps. An item ``KEY_error`` becomes the uncertainty of ``KEY``."""
    layout = layout_of(observation, items, meta or {}, content)
    return maps_of(run_blocks(blocks_of(observation), layout, work, **options), content, layout.meta)


def run_blocks(
    blocks: Blocks,
    layout: Layout,
    work: Work,
    *,
    label: str = "Measuring",
    threads: int | None = None,
    progress: bool | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    block_pixels: int = _LARGEST_BLOCK,
    eager: bool = False,
    frame_in_doubt: bool = False,
) -> Planes:
    """
    Fill the arrays of ``layout`` from regions of at most ``block_pixels``.

    They go to ``output`` if given. Else they are in memory, or lazy if the observation is and not ``eager``.
    With ``frame_in_doubt``, the polarization frame of a lazy result is checked as it is computed.
    """
    thread_count(threads)
    regions = _finer(blocks.regions(), layout, block_pixels)
    job = functools.partial(_typed, work, layout)

    def send_to(store: Callable[[Region, Arrays], None]) -> None:
        def run(region: Region) -> None:
            store(region, job(blocks.measure(region), region))

        map_in_threads(run, regions, label=label, threads=threads, progress=progress)

    if blocks.is_dask and not eager:
        lazy = replace(_lazy_planes(blocks, layout, job, regions), frame_in_doubt=frame_in_doubt)
        if output is None:
            return lazy
        send_to = functools.partial(lazy.send_to, progress=progress, label=label)
    if output is not None:
        with writing(output, layout, overwrite) as writer:
            send_to(writer)
        return Planes(layout, writer.stored(output))
    arrays = empty_arrays(layout)
    send_to(functools.partial(store_block, arrays))
    return Planes(layout, arrays)


def _typed(work: Work, layout: Layout, block: Measurements, region: Region) -> Arrays:
    # A χ² past the range of single precision is stored as infinite.
    with np.errstate(over="ignore"):
        arrays = work(block, region)
        return {name: np.asarray(arrays[name], layout.dtype_of(name)) for name in layout.computed}


def _finer(regions: list[Region], layout: Layout, largest: int) -> list[Region]:
    """Cut regions finer where that is needed, keeping them on a grid and in row order."""
    pixels = layout.shape[0] * layout.shape[1]
    most = min(max(pixels // _FEWEST_BLOCKS, _SMALLEST_BLOCK), largest)
    most = min(most, max(_BLOCK_BYTES * pixels // layout.nbytes, 1))

    def cut(axis: int, step: int) -> list[slice]:
        spans = sorted({(region[axis].start, region[axis].stop) for region in regions})
        return [slice(at, min(at + step, stop)) for start, stop in spans for at in range(start, stop, step)]

    columns = cut(1, most)
    widest = max(span.stop - span.start for span in columns)
    return [(rows, span) for rows in cut(0, most // widest) for span in columns]


def _lazy_planes(blocks: Blocks, layout: Layout, job: Work, regions: list[Region]) -> Planes:
    import dask

    from sunpy_cledb.results._dask import lazy_arrays

    token = uuid.uuid4().hex
    # The job is one node of the graph, so it travels once to each worker.
    shared, run = dask.delayed(job, name=f"job-{token}", traverse=False), dask.delayed(_run_task)
    tasks = [
        (region, run(shared, blocks.for_task(region), region, dask_key_name=f"block-{token}-{index}"))
        for index, region in enumerate(regions)
    ]
    return Planes(layout, lazy_arrays(layout, tasks), tasks)


def _run_task(job: Work, part: Blocks, region: Region) -> Arrays:
    return job(part.measure(), region)
