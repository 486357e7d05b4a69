"""Turn the command's options into the package's objects."""

import functools
import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u

import sunpy_cledb as cledb
from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import as_path
from sunpy_cledb.observation import Observation
from sunpy_cledb.results import Maps, is_output, read_output

if TYPE_CHECKING:
    from sunpy.map import GenericMap

#: Turns the files of one frame into an observation.
Reader = Callable[[Sequence[Path]], Observation]
#: Options that mean nothing without one of some others.
_COMPANIONS = {
    "depth_error": ("depth",),
    "density": ("density_error",),
    "density_error": ("density",),
    "b": ("field_error",),
    "b_los": ("field_error",),
    "field_error": ("b", "b_los"),
    "wave_speed": ("wave_speed_error",),
    "wave_speed_error": ("wave_speed",),
    "wave_direction": ("wave_direction_error",),
    "wave_direction_error": ("wave_direction",),
}
_SINGLE_POINT_ONLY = (
    *("solutions", "database", "log_temperature", "chi2_limit", "field_from"),
    *("prior", "depth", "density", "b", "b_los"),
)


def reader(arguments: Namespace) -> Reader:
    """Check the options for reading and for the line fit. What is returned pickles."""
    options = given(
        line_fit=_line_fit(arguments),
        refine_pointing=arguments.refine_pointing,
        u_sign=arguments.u_sign,
        v_sign=arguments.v_sign,
        q_angle=None if arguments.q_angle is None else arguments.q_angle * u.deg,
    )
    return functools.partial(_read, arguments.bin, arguments.component, **options)


def _read(binning: int | None, component: int | None, files: Sequence[Path], **options: Any) -> Observation:
    observation = cledb.read(*files, **options)
    if binning is not None:
        # A slit is binned along its length alone.
        rows, columns = observation.shape
        observation = observation.rebin((min(binning, rows), min(binning, columns)))
    return observation if component is None else observation.component(component)


def given(**options: Any) -> dict[str, Any]:
    """Keep the options that were set, so that defaults stay with the functions that own them."""
    return {name: value for name, value in options.items() if value is not None}


def number(text: str, option: str) -> float:
    """Read a number that argparse took as text."""
    try:
        return float(text)
    except ValueError:
        raise CledbError(f"{option} needs a number, not {text!r}.") from None


def names_folder(text: str) -> bool:
    """Tell a folder, perhaps a new one such as ``2024.04.08``, from a file with a suffix."""
    path = as_path(text)
    return text.endswith(("/", os.sep)) or path.is_dir() or not path.suffix[1:2].isalpha()


def check_files(inputs: Sequence[Path], output: Path) -> None:
    """Refuse an input that is missing, or that the output would replace."""
    for path in inputs:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist.")
        if output.is_file() and output.samefile(path):
            raise CledbError(f"{output} is one of the inputs. Choose another name.")


def refuse_taken(path: Path, overwrite: bool) -> None:
    """Refuse an output that exists, naming the command's own remedy."""
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Choose another name, or use --overwrite.")


def read_waves(path: Path) -> Maps:
    """Read what the waves command wrote."""
    if not (is_output(path) and isinstance(maps := read_output(path), Maps) and "speed" in maps):
        raise CledbError(f"{path} holds no maps of waves. Make them with 'sunpy-cledb waves'.")
    return maps


def read_map(path: Path) -> "GenericMap":
    """Read a file that holds one solar image."""
    import sunpy.map

    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist, or is not a file.")
    try:
        image = sunpy.map.Map(path)
    except Exception as error:
        raise CledbError(f"{path} is not a solar image that sunpy reads: {error}") from error
    if isinstance(image, list):
        raise CledbError(
            f"{path} holds {len(image)} images. Save the one that you mean as a file of its own."
        )
    return image


def search_options(arguments: Namespace) -> dict[str, Any]:
    """Return the keywords of `invert`."""
    _refuse_unused(arguments)
    database = None
    if arguments.database is not None or arguments.log_temperature is not None:
        kelvin = arguments.log_temperature
        if kelvin is not None and not 3 < kelvin < 9:
            raise CledbError(f"--log-temperature is a logarithm, such as 6.25, not {kelvin:g}.")
        temperature = None if kelvin is None else 10**kelvin * u.K
        if arguments.database is None:
            database = cledb.Database.default(temperature=temperature)
        else:
            database = cledb.Database.read(arguments.database, temperature=temperature)
    return given(
        database=database,
        method=arguments.method,
        n_solutions=arguments.solutions,
        prior=_priors(arguments) or None,
        calibration_error=arguments.calibration_error,
        polarization_error=arguments.polarization_error,
        chi2_limit=arguments.chi2_limit,
        field_from=arguments.field_from,
    )


def _refuse_unused(arguments: Namespace) -> None:
    for name in _SINGLE_POINT_ONLY if arguments.method == "sight-line" else ():
        if getattr(arguments, name) is not None:
            raise CledbError(f"{_flag(name)} is for the single-point solutions, not --method sight-line.")
    if arguments.waves is not None and arguments.wave_speed is not None:
        raise CledbError("--waves and --wave-speed both give the waves. Leave one out.")
    if arguments.waves is not None and arguments.method == "grid":
        raise CledbError("--waves does not apply to --method grid. Leave one out.")


def _line_fit(arguments: Namespace) -> "cledb.LineFit | None":
    spectra = {name: getattr(arguments, name) for name in ("atlas", "solar", "telluric")}
    options = given(
        method=arguments.line_fit,
        components=arguments.components,
        continuum=arguments.continuum,
        template=arguments.template and arguments.template.absolute(),
        **{name: paths and [path.absolute() for path in paths] for name, paths in spectra.items()},
        masked_ranges=arguments.mask and arguments.mask * u.nm,
        crosstalk=arguments.crosstalk,
        resolving_power=arguments.resolving_power,
    )
    if arguments.instrument_fwhm is not None:
        options["instrument_fwhm"] = arguments.instrument_fwhm * u.nm
    if arguments.rest_wavelength:
        pairs = arguments.rest_wavelength
        options["rest_wavelengths"] = {line: number(text, "--rest-wavelength") * u.nm for line, text in pairs}
    return cledb.LineFit(**options) if options else None


def _priors(arguments: Namespace) -> list[Any]:
    for name, others in _COMPANIONS.items():
        if getattr(arguments, name) is not None and all(getattr(arguments, x) is None for x in others):
            raise CledbError(f"{_flag(name)} needs {' or '.join(map(_flag, others))} as well.")

    def values(unit: u.UnitBase, **names: str) -> dict[str, Any]:
        return given(
            **{key: _value(getattr(arguments, name), unit, _flag(name)) for key, name in names.items()}
        )

    if arguments.wave_direction is not None and arguments.wave_speed is None:
        raise CledbError("--wave-direction needs --wave-speed as well.")
    priors: list[Any] = []
    if arguments.prior is not None:
        priors.append(
            cledb.priors.FlatDepth() if arguments.prior == "flat" else cledb.priors.StratifiedDepth()
        )
    if depth := values(u.R_sun, depth="depth", error="depth_error"):
        priors.append(cledb.priors.KnownDepth(**depth))
    if density := values(u.cm**-3, density="density") | values(u.one, error_dex="density_error"):
        priors.append(cledb.priors.KnownDensity(**density))
    for name in ("b", "b_los"):
        if field := values(u.G, **{name: name}):
            priors.append(cledb.priors.KnownField(**field, **values(u.G, error="field_error")))
    if speed := values(u.km / u.s, speed="wave_speed", error="wave_speed_error"):
        direction = values(u.deg, direction="wave_direction", direction_error="wave_direction_error")
        priors.append(cledb.priors.Waves(**speed, **direction))
    return priors


def _value(text: str | None, unit: u.UnitBase, option: str) -> Any:
    """Read a number in ``unit``, a quantity, or the name of a map."""
    if text is None:
        return None
    if as_path(text).is_file():
        return read_map(as_path(text))
    try:
        value = u.Quantity(text.replace("\N{MINUS SIGN}", "-"))
        return value * unit if value.unit == u.one else value.to(unit)
    except (TypeError, ValueError):
        wanted = "a number" if unit == u.one else f"a number in {unit}"
        raise CledbError(f"{option} needs {wanted}, or a FITS map that exists, not {text!r}.") from None


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
