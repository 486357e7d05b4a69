"""The plot command."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sunpy_cledb import visualization
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import as_path, atomic_path, check_destination
from sunpy_cledb.cli._messages import report
from sunpy_cledb.cli._options import names_folder, read_map, reader, refuse_taken
from sunpy_cledb.results import Maps, Result, is_output, planes_of, read_output


def run(arguments: Namespace) -> int:
    """Write the pictures that ``arguments`` asks for, and return the exit status."""
    plots = _available(arguments)
    kind = arguments.kind
    if kind is not None and kind not in plots:
        raise CledbError(f"There is no {kind} plot of {arguments.files[0]}. It has: {', '.join(plots)}.")
    output = as_path(arguments.output or ".")
    if names_folder(arguments.output or "."):
        output.mkdir(parents=True, exist_ok=True)
        targets = {x: output / f"{arguments.files[0].stem}_{x}.png" for x in ([kind] if kind else plots)}
    else:
        hinted = "pixel" if arguments.pixel else "field" if arguments.background or arguments.select else None
        targets = {kind or (hinted if hinted in plots else next(iter(plots))): output}

    for path in targets.values():
        if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise CledbError(
                f"Cannot tell a picture format from the name {path}. End it with .png, .pdf or .svg."
            )
        refuse_taken(path, arguments.overwrite)
        check_destination(path, arguments.overwrite)
    for name, path in targets.items():
        save(plots[name](), path, arguments.overwrite)
        report(str(path))
    return 0


def save(figure: Figure, path: Path, overwrite: bool) -> None:
    """Write a figure, and close it."""
    try:
        with atomic_path(path, overwrite) as scratch:
            figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=120)
    finally:
        plt.close(figure)


def _available(arguments: Namespace) -> dict[str, Callable[[], Figure]]:
    """Return the plots that the files allow, the most useful first."""
    ours = list(filter(is_output, arguments.files))
    if not ours:
        observation = reader(arguments)(arguments.files)
        return {"observation": lambda: visualization.plot_observation(observation)}
    if len(arguments.files) > 1:
        raise CledbError(f"{ours[0]} is a result. Plot one result at a time.")
    background = arguments.background and read_map(arguments.background)
    result = read_output(ours[0])
    if isinstance(result, Maps):
        if arguments.single_point:
            raise CledbError(f"{ours[0]} holds no single-point solutions. Leave out --single-point.")
        plots = {"overview": lambda: visualization.plot_maps(result)}
        if visualization.direction_key(result):
            plots["field"] = lambda: visualization.plot_field(result, background).figure
        return plots

    solution, single_point = arguments.solution, arguments.single_point

    def field() -> Figure:
        chosen = result.select(sight_line=not single_point) if arguments.select else result
        index = 0 if single_point and solution is None else solution
        return visualization.plot_field(chosen, background, solution=index).figure

    return {
        "overview": lambda: visualization.plot_result(result, solution=solution, single_point=single_point),
        "observation": lambda: visualization.plot_observation(result),
        "field": field,
        "pixel": lambda: visualization.plot_pixel(result, arguments.pixel or _brightest(result)),
    }


def _brightest(result: Result) -> tuple[int, int]:
    solved = ~np.isnan(planes_of(result).array("solutions/chi2", 0))
    intensity = np.where(solved, planes_of(result).array(f"observed/{result.lines[0]}", 0), 0)
    return divmod(int(intensity.argmax()), result.shape[1])
