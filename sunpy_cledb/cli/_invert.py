"""The invert command: one frame into a file, or many into a folder."""

import collections
import dataclasses
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

import astropy.units as u
from tqdm import tqdm

import sunpy_cledb as cledb
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb.cli._frame import Frame, Outcome, Recipe, is_finished
from sunpy_cledb.cli._messages import reason, report, say
from sunpy_cledb.cli._options import Reading, given, search_options
from sunpy_cledb.inversion._result_files import check_output


def run(arguments: Namespace) -> int:
    """Invert what ``arguments`` names, and return the exit status."""
    for path in arguments.files:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
    reading, search = Reading.from_arguments(arguments), search_options(arguments)
    recipe = Recipe(reading, search, arguments.overwrite, arguments.threads)
    output = Path(arguments.output).expanduser()
    if names_folder(arguments.output):
        frames = _name_outputs(_pair(arguments), output, arguments.format or "asdf")
        output.mkdir(parents=True, exist_ok=True)
        return _campaign(frames, recipe, arguments.scheduler)

    if output.exists() and not arguments.overwrite:
        raise FileExistsError(f"{output} exists. Choose another name, or use --overwrite.")
    check_output(output, arguments.overwrite)
    if output.exists() and any(output.samefile(path) for path in arguments.files):
        raise CledbError(f"{output} is one of the inputs. Choose another name.")
    if arguments.format is not None and (arguments.format == "asdf") != (output.suffix.lower() == ".asdf"):
        raise CledbError(f"--format {arguments.format} does not fit the name {output}. Leave it out.")
    frame = Frame(_one_frame(arguments), output)
    if arguments.scheduler is not None:
        return _campaign([frame], recipe, arguments.scheduler)
    report(f"{output}: {recipe.process(frame)}")
    return 0


def names_folder(text: str) -> bool:
    """Tell a folder, perhaps a new one such as ``2024.04.08``, from a file with a suffix."""
    path = Path(text).expanduser()
    return text.endswith(("/", os.sep)) or path.is_dir() or not path.suffix[1:2].isalpha()


def _pair(arguments: Namespace) -> list[tuple[Path, ...]]:
    gap = None if arguments.max_gap is None else arguments.max_gap * u.min
    frames = cledb.pair_by_time(arguments.files, **given(max_gap=gap))
    if not frames:
        raise CledbError("No frames were found. 'sunpy-cledb info' says what each file is taken for.")
    return frames


def _one_frame(arguments: Namespace) -> tuple[Path, ...]:
    if not any(path.is_dir() for path in arguments.files):
        return tuple(arguments.files)
    frames = _pair(arguments)
    if len(frames) > 1:
        raise CledbError(f"There are {len(frames)} frames. Name a folder as the output, not a file.")
    return frames[0]


def _name_outputs(groups: Sequence[tuple[Path, ...]], folder: Path, suffix: str) -> list[Frame]:
    """Name each output after its first file, and after that file's folders too where names repeat."""
    firsts = [files[0].absolute() for files in groups]
    names = [Path(path.name.removesuffix(".gz").removesuffix(".fz")).stem for path in firsts]
    for level in range(max(len(path.parents) for path in firsts)):
        counts = collections.Counter(name.casefold() for name in names)
        names = [
            f"{path.parents[level].name}_{name}"
            if counts[name.casefold()] > 1 and level < len(path.parents)
            else name
            for name, path in zip(names, firsts, strict=True)
        ]
    if len(set(names)) < len(names):
        repeated = collections.Counter(names).most_common(1)[0][0].rpartition("_")[2]
        raise CledbError(f"Two frames would share one output, named after {repeated}. Remove the copy.")
    return [
        Frame(files, folder / f"{name}.cledb.{suffix}") for name, files in zip(names, groups, strict=True)
    ]


def _campaign(frames: Sequence[Frame], recipe: Recipe, scheduler: str | None) -> int:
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
    for frame, outcome in tqdm(outcomes, "Frames", len(waiting), unit="frame", disable=None, leave=False):
        for message in outcome.warnings:
            if message not in warned:
                warned.add(message)
                say(f"warning: {_label(frame)}: {message}")
        if outcome.error is None:
            report(f"{frame.output}: {outcome.summary}")
        else:
            failed += 1
            say(f"error: {_label(frame)}: {outcome.error}")
    report(f"{len(frames) - skipped - failed} written, {skipped} skipped as finished, {failed} failed")
    return 1 if failed else 0


def _label(frame: Frame) -> str:
    return " + ".join(path.name for path in frame.files)
