"""A database on disk: a folder with ASDF metadata and HDF5 arrays."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
import yaml

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import PathLike, as_path, atomic_path, check_destination
from sunpy_cledb._utils.trees import DATA, plain_tree, read_tree, tree_checksum, validate
from sunpy_cledb.atomic import Line, coefficients_of, peak_temperature_of
from sunpy_cledb.database._tables import Axes, Ion, LineTable, Tables

FORMAT_VERSION = 1
METADATA_FILE, ARRAY_FILE = "database.asdf", "tables.h5"
SHIPPED = DATA / "tables"
_SCHEMA = "database-1.0.0"
_KEY, _TREE_CHECKSUM = "sunpy_cledb_database", "metadata_checksum"
_UNITS = ("log10(K)", "log10(cm-3)", "solRad", "")
_ARRAYS = ("population", "alignment")
_ORIGIN = ("atomic_data", "assumptions", "package_version")
_REMEDY = "Copy the whole folder again, or rebuild it with 'sunpy-cledb build-database'."


class Temperatures(NamedTuple):
    """How a database chooses the temperature of its lines."""

    #: The user's choice, as log10 of kelvin. Without one, an ion's peak is taken.
    log_t: float | None = None
    #: Whether all lines take the first line's peak, not each its own.
    shared: bool = False


def check_folder(path: PathLike, overwrite: bool) -> Path:
    """Refuse a destination unless it is new, an empty folder, or a database that may be replaced."""
    path = as_path(path).resolve()
    if not path.exists():
        return check_destination(path, overwrite)
    names = {entry.name for entry in path.iterdir()} if path.is_dir() else None
    if names is None or names - {METADATA_FILE, ARRAY_FILE}:
        raise FileExistsError(f"{path} exists, and holds something other than a database. Name a new folder.")
    return check_destination(path, overwrite or not names)


def write_tables(tables: Tables, temperatures: Temperatures, path: PathLike, overwrite: bool) -> None:
    """Write the folder, whole or not at all."""
    import asdf
    import h5py

    path = check_folder(path, overwrite)
    tree = plain_tree(_tree(tables, temperatures))
    tree[_TREE_CHECKSUM] = tree_checksum(tree)
    validate(tree, _SCHEMA)
    with atomic_path(path, overwrite or path.exists()) as scratch:
        scratch.mkdir()
        # Given a Python file, HDF5 takes no lock, which many network file systems would refuse.
        with (scratch / ARRAY_FILE).open("w+b") as stream, h5py.File(stream, "w") as arrays:
            for entry, table in zip(tree["lines"], tables.lines.values(), strict=True):
                group = arrays.create_group(entry["group"])
                group.attrs["line"] = entry["name"]
                for name in _ARRAYS:
                    values = getattr(table, name)
                    group.create_dataset(
                        name, data=values, chunks=(1, *values.shape[1:]), compression="gzip", shuffle=True
                    )
        with (scratch / METADATA_FILE).open("wb") as metadata:
            asdf.AsdfFile({_KEY: tree}).write_to(metadata)


@functools.cache
def shipped_tables() -> Tables:
    """Return the tables that come with the package."""
    # The tests validate these. Doing so here would load every ASDF extension, which takes a second.
    return read_tables(SHIPPED, trusted=True)[0]


def read_tables(path: PathLike, *, trusted: bool = False) -> tuple[Tables, Temperatures]:
    """Read and check a folder, given its path or that of either of its files."""
    folder = as_path(path)
    if not folder.exists():
        raise FileNotFoundError(
            f"There is no database at {folder}. Give the folder that holds {METADATA_FILE}."
        )
    if folder.is_file() and folder.name not in (METADATA_FILE, ARRAY_FILE):
        raise CledbError(f"{folder} is not a database. Give the folder that holds {METADATA_FILE}.")
    folder = folder.parent if folder.is_file() else folder
    if missing := [name for name in (METADATA_FILE, ARRAY_FILE) if not (folder / name).is_file()]:
        raise CledbError(
            f"The database {folder} is not whole: it is missing {' and '.join(missing)}. {_REMEDY}"
        )

    tree = _read_tree(folder / METADATA_FILE, trusted)
    axes = Axes(*(np.array(tree["axes"][name]["values"], dtype=float) for name in Axes._fields))
    axes.check_size(len(tree["lines"]), f"in {folder}")
    arrays = _read_arrays(folder / ARRAY_FILE, [entry["group"] for entry in tree["lines"]], axes.shape)
    try:
        lines = [
            _line_table(entry, tree["ions"], *pair) for entry, pair in zip(tree["lines"], arrays, strict=True)
        ]
        if not all(map(_rises, axes)):
            raise CledbError("an axis does not rise")
    except CledbError as error:
        raise _damaged(folder / METADATA_FILE, error) from None
    tables = Tables(axes, {table.line.name: table for table in lines}, {key: tree[key] for key in _ORIGIN})
    if tables.checksum != tree["checksum"]:
        raise _damaged(folder / ARRAY_FILE, f"its checksum is not the one in {METADATA_FILE}")
    return tables, Temperatures(tree["temperature"].get("log10_kelvin"), tree["temperature"]["shared"])


def _damaged(path: Path, cause: object) -> CledbError:
    text = str(getattr(cause, "message", cause)).strip().split("\n")[0][:200].rstrip(".")
    return CledbError(f"The database file {path} is damaged: {text}. {_REMEDY}")


def _rises(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def _read_tree(path: Path, trusted: bool) -> dict[str, Any]:
    import asdf

    try:
        whole = read_tree(path)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise _damaged(path, f"it is cut short, or is not ASDF ({type(error).__name__})") from None
    tree = whole.get(_KEY) if isinstance(whole, dict) else None
    if not isinstance(tree, dict):
        raise _damaged(path, f"it has no '{_KEY}' entry")
    version = tree.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise CledbError(
            f"{path} has format version {version}, which is newer than the {FORMAT_VERSION} that this "
            "sunpy_cledb reads. Upgrade sunpy_cledb, or rebuild the database with this version."
        )
    if not trusted:
        try:
            validate(tree, _SCHEMA)
        except asdf.ValidationError as error:
            place = "/".join(map(str, error.path)) or "the top"
            raise _damaged(path, f"it breaks the schema at {place}: {error.message}") from None
    # The first databases have no such checksum.
    if _TREE_CHECKSUM in tree and tree.pop(_TREE_CHECKSUM) != tree_checksum(tree):
        raise _damaged(path, f"what it says does not match its {_TREE_CHECKSUM}")
    return tree


def _read_arrays(path: Path, groups: list[str], shape: tuple[int, ...]) -> list[list[np.ndarray]]:
    import h5py

    def checked(dataset: h5py.HLObject) -> np.ndarray:
        if not isinstance(dataset, h5py.Dataset) or dataset.shape != shape or dataset.dtype.kind != "f":
            raise ValueError(f"{dataset.name} is not an array of numbers of the shape {shape} of the axes")
        values = dataset.astype(np.float32)[...]
        if not np.isfinite(values).all():
            raise ValueError(f"{dataset.name} holds values that are not finite")
        values.flags.writeable = False
        return values

    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as arrays:
                return [[checked(arrays[group][name]) for name in _ARRAYS] for group in groups]
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError) as error:
            raise _damaged(path, error) from None


def _line_table(entry: dict[str, Any], ions: dict[str, Any], *arrays: np.ndarray) -> LineTable:
    line = Line(
        entry["name"],
        entry["ion"],
        entry["air_wavelength_nm"] * u.nm,
        levels=entry["levels"],
        j=entry["j"],
        lande=entry["lande"],
        temperature=entry["peak_kelvin"] * u.K,
    )
    if (record := ions.get(line.ion)) is None:
        raise CledbError(f"the ion {line.ion} is not described")
    ion = Ion(
        record["abundance"], np.array(record["log_temperature"], float), np.array(record["fraction"], float)
    )
    if ion.fraction.shape != ion.log_temperature.shape or not _rises(ion.log_temperature):
        raise CledbError(f"the ionization fractions of {line.ion} do not match their temperatures")
    return LineTable(line, entry["einstein_a_per_s"], entry["wavenumber_per_cm"], ion, *arrays)


def line_entry(line: Line) -> dict[str, Any]:
    """Return a line's constants as plain values."""
    pairs = {field: list(getattr(line, field)) for field in ("levels", "j", "lande")}
    return {
        "name": line.name,
        "ion": line.ion,
        "air_wavelength_nm": float(line.wavelength.value),
        "peak_kelvin": peak_temperature_of(line),
        **pairs,
    }


def _tree(tables: Tables, temperatures: Temperatures) -> dict[str, Any]:
    lines, ions = [], {}
    for index, (line, rate, wavenumber, ion, *_) in enumerate(tables.lines.values()):
        constants = {"einstein_a_per_s": rate, "wavenumber_per_cm": wavenumber, "group": f"line_{index}"}
        lines.append(line_entry(line) | constants | {"coefficients": coefficients_of(line)._asdict()})
        ions[line.ion] = {field: np.asarray(value).tolist() for field, value in ion._asdict().items()}
    chosen = {} if temperatures.log_t is None else {"log10_kelvin": temperatures.log_t}
    return {
        "format_version": FORMAT_VERSION,
        "checksum": tables.checksum,
        "axes": {
            name: {"unit": unit, "values": values.tolist()}
            for name, unit, values in zip(Axes._fields, _UNITS, tables.axes, strict=True)
        },
        "lines": lines,
        "ions": ions,
        "temperature": {"shared": temperatures.shared, **chosen},
        **tables.origin,
    }
