"""The invert command: one frame into a file, or many into a folder."""

import dataclasses
from argparse import Namespace
from collections.abc import Iterator, Sequence

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import as_path
from sunpy_cledb._utils.threads import progress_bar
from sunpy_cledb.cli._frames import find_frames, name_outputs
from sunpy_cledb.cli._messages import reason, report, say
from sunpy_cledb.cli._options import (
    check_files,
    names_folder,
    read_waves,
    reader,
    refuse_taken,
    search_options,
)
from sunpy_cledb.cli._recipe import Frame, Outcome, Recipe, is_finished
from sunpy_cledb.cli._summary import summary
from sunpy_cledb.readers import SeveralObservationsError
from sunpy_cledb.results import check_output


def run(arguments: Namespace) -> int:
    """Invert what ``arguments`` names, and return the exit status."""
    output = as_path(arguments.output)
    check_files([*arguments.files, *filter(None, [arguments.waves])], output)
    read, search = reader(arguments), search_options(arguments)
    if arguments.waves is not None:
        read_waves(arguments.waves)
    waves = arguments.waves and arguments.waves.absolute()
    recipe = Recipe(read, search, waves, arguments.overwrite, arguments.threads)
    if names_folder(arguments.output):
        groups, damaged = find_frames(arguments.files, arguments.lines, arguments.max_gap)
        frames = name_outputs(groups, output, arguments.format or "asdf")
        output.mkdir(parents=True, exist_ok=True)
        return _campaign(frames, recipe, arguments.scheduler, damaged)

    refuse_taken(output, arguments.overwrite)
    check_output(output, arguments.overwrite)
    if arguments.format is not None and (arguments.format == "asdf") != (output.suffix.lower() == ".asdf"):
        raise CledbError(f"--format {arguments.format} does not fit the name {output}. Leave it out.")
    if arguments.lines is not None or arguments.max_gap is not None:
        raise CledbError("--lines and --max-gap sort files into frames. Name a folder as the output.")
    frame = Frame(tuple(arguments.files), output)
    if arguments.scheduler is not None:
        return _campaign([frame], recipe, arguments.scheduler)
    try:
        product = recipe.process(frame)
    except SeveralObservationsError as error:
        raise CledbError(f"{error} The command does that if its output is a folder.") from error
    report(summary(output, product))
    return 0


def _campaign(frames: Sequence[Frame], recipe: Recipe, scheduler: str | None, damaged: int = 0) -> int:
    waiting, skipped, failed = [], 0, 0
    for frame in frames:
        try:
            if not recipe.overwrite and is_finished(frame.output):
                skipped += 1
            else:
                waiting.append(frame)
        except (CledbError, OSError) as error:
            failed += 1
            say(f"error: {_label(frame)}: {reason(error)}")

    if scheduler is None or not waiting:
        outcomes: Iterator[tuple[Frame, Outcome]] = ((frame, recipe.attempt(frame)) for frame in waiting)
    else:
        from sunpy_cledb.cli._cluster import on_cluster

        outcomes = on_cluster(scheduler, waiting, dataclasses.replace(recipe, progress=False))
    warned: set[str] = set()
    for frame, outcome in progress_bar(len(waiting), "Frames", None, "frame", outcomes):
        for message in outcome.warnings:
            if message not in warned:
                warned.add(message)
                say(f"warning: {_label(frame)}: {message}")
        if outcome.error is None:
            report(f"{frame.output}: {outcome.summary}")
        else:
            failed += 1
            say(f"error: {_label(frame)}: {outcome.error}")
    written = len(frames) - skipped - failed
    report(f"{written} written, {skipped} skipped as finished, {failed + damaged} failed")
    return 1 if failed or damaged else 0


def _label(frame: Frame) -> str:
    return " + ".join(path.name for path in frame.files)
