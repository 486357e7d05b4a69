"""One frame, from its files to its output. This runs here or on a Dask worker."""

import dataclasses
import glob
from pathlib import Path
from typing import Any, NamedTuple

import sunpy_cledb as cledb
from sunpy_cledb._exceptions import CledbError, warn
from sunpy_cledb.cli._messages import collected_warnings, reason
from sunpy_cledb.cli._options import Reader, read_waves
from sunpy_cledb.cli._summary import headline, solved_pixels
from sunpy_cledb.diagnostics import diagnose
from sunpy_cledb.observation import Observation, blocks_of, check_frame
from sunpy_cledb.results import Maps, Result, read_output
from sunpy_cledb.sightline import has_sight_line


class Frame(NamedTuple):
    """The files of one moment, and where their result goes."""

    files: tuple[Path, ...]
    output: Path


class Outcome(NamedTuple):
    """How a frame went."""

    summary: str = ""
    error: str | None = None
    warnings: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What to do with each frame."""

    read: Reader
    #: The keywords of `invert`.
    search: dict[str, Any]
    #: Each worker reads this file for itself, so that its maps do not cross the network.
    waves: Path | None
    overwrite: bool
    threads: int | None
    progress: bool | None = None

    def process(self, frame: Frame) -> Result | Maps:
        """Get from a frame the most that its data allow, and write it."""
        observation = self.read(frame.files)
        polarized = blocks_of(observation).has_polarization()
        if polarized:
            check_frame(observation, compute=True)
        priors = [*self.search.get("prior", ()), *([read_waves(self.waves)] if self.waves else ())]
        options = {**self.search, "prior": priors or None, "threads": self.threads, "progress": self.progress}
        product: Result | Maps
        if options["method"] == "sight-line":
            product = _sight_line(observation, options)
        elif len(observation.lines) > 1 and polarized:
            product = cledb.invert(observation, output=frame.output, overwrite=self.overwrite, **options)
        else:
            product = _diagnose(observation, polarized, options)
        if isinstance(product, Maps):
            product.write(frame.output, self.overwrite)
        if not solved_pixels(product):
            warn("No pixel has a solution. 'sunpy-cledb info' on the output lists the flags that say why.")
        # Only a killed run leaves these, and they are as large as a result.
        for scratch in frame.output.parent.glob(f".{glob.escape(frame.output.name)}.{'[0-9a-f]' * 8}.part"):
            scratch.unlink(missing_ok=True)
        return product

    def attempt(self, frame: Frame) -> Outcome:
        """Process one frame of many, whose failure must not stop the rest."""
        with collected_warnings() as warnings:
            try:
                # A worker may have died between finishing this frame and saying so.
                if not self.overwrite and is_finished(frame.output):
                    return Outcome("finished by an earlier attempt")
                return Outcome(headline(self.process(frame)), None, tuple(warnings))
            except Exception as error:
                return Outcome("", reason(error), tuple(warnings))


def _sight_line(observation: Observation, options: dict[str, Any]) -> Maps:
    keys = ("prior", "calibration_error", "polarization_error", "threads", "progress")
    return cledb.sight_line(observation, **{key: options.get(key) for key in keys}).compute()


def _diagnose(observation: Observation, polarized: bool, options: dict[str, Any]) -> Maps:
    keys = ("database", "calibration_error", "threads", "progress")
    maps = diagnose(observation, polarized, **{key: options.get(key) for key in keys})
    priors, waves = options["prior"] or [], []
    if polarized and has_sight_line(observation):
        # One line leaves the azimuth open by 90°, which the sight line settles.
        waves = [prior for prior in priors if isinstance(prior, Maps | cledb.priors.Waves)]
        found = _sight_line(observation, options | {"prior": waves})
        cubes = [(f"sight_line_{key}", found[key]) for key in ("azimuth", "azimuth_probability")]
        maps.update(cubes, ((0, 1), (0, 1)))
        maps.meta["sight_line"] = {key: found.meta[key] for key in ("model", "prior")}
    if len(priors) > len(waves):
        warn("The priors are not used: they need two lines with polarization. See --method sight-line.")
    return maps


def is_finished(output: Path) -> bool:
    """Tell whether an output is there. One that cannot be read is an error: it is not ours to replace."""
    if not output.exists():
        return False
    try:
        read_output(output)
    except CledbError as error:
        raise CledbError(f"An output is in the way: delete it, or use --overwrite. {error}") from error
    return True
