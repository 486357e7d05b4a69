"""The database of populations and alignments."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import PathLike
from sunpy_cledb._utils.quantities import PER_CM3, legendre, log10, plain
from sunpy_cledb._utils.trees import tree_checksum
from sunpy_cledb.atomic import (
    ERG_PER_WAVENUMBER,
    LINES,
    PROTONS_PER_ELECTRON,
    Line,
    find_line,
    peak_temperature_of,
    spectroscopic_name,
)
from sunpy_cledb.database._interpolate import ROUNDING, UpperLevel, ion_fraction, upper_level_of
from sunpy_cledb.database._stokes_table import stokes_table
from sunpy_cledb.database._store import Temperatures, line_entry, read_tables, shipped_tables, write_tables
from sunpy_cledb.database._tables import Tables

LineLike: TypeAlias = str | u.Quantity | Line


class Database:
    """
    The population and alignment of each line's upper level, from which its Stokes parameters follow.

    They are tabulated against temperature, electron density, height, and the angle between the
    field and the vertical. Get a database from `default`, `read` or `build`. It never changes,
    and threads may share it.

    Examples
    --------
    >>> import astropy.units as u
    >>> from sunpy_cledb import Database
    >>> database = Database.default(["Fe XIII 1074", "Fe XIII 1079"])
    >>> population, alignment = database.upper_level("Fe XIII 1074", 1e8 / u.cm**3, 1.1 * u.R_sun, 0 * u.deg)
    >>> print(f"{population:.3f} {alignment:.3f}")
    0.143 0.092
    """

    def __init__(
        self,
        tables: Tables | None = None,
        lines: Sequence[Line] = (),
        temperatures: Temperatures | None = None,
    ) -> None:
        if not isinstance(tables, Tables | None):
            raise TypeError("Make a database with Database.default, Database.read or Database.build.")
        # The shipped tables are kept by name, so that pickles stay small.
        self._own_tables = tables
        self._tables = shipped_tables() if tables is None else tables
        self._lines = {
            line.name: line for line in lines or [table.line for table in self._tables.lines.values()]
        }
        self._temperatures = temperatures or Temperatures()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._own_tables, list(self._lines.values()), self._temperatures)

    @classmethod
    def default(
        cls, lines: Iterable[LineLike] | None = None, temperature: u.Quantity | None = None
    ) -> "Database":
        """
        Return the database that comes with the package.

        Parameters
        ----------
        lines : `list`, optional
            Names, wavelengths or `~sunpy_cledb.Line` objects. By default, all eight lines.
        temperature : `~astropy.units.Quantity`, optional
            The electron temperature. By default, that at which the ion is most abundant. Lines
            that are named here, or are used together, all take that of the first line's ion.

        Returns
        -------
        `Database`
        """
        return cls()._choose(lines, temperature)

    @classmethod
    def read(
        cls, path: PathLike, *, lines: Iterable[LineLike] | None = None, temperature: u.Quantity | None = None
    ) -> "Database":
        """
        Read a database, and check it against its schema and its checksums.

        Parameters
        ----------
        path : path-like
            The folder that `write` made.
        lines, temperature : optional
            As for `default`.

        Returns
        -------
        `Database`
        """
        tables, temperatures = read_tables(path)
        return cls(tables, temperatures=temperatures)._choose(lines, temperature)

    @classmethod
    def build(
        cls,
        lines: Iterable[LineLike] | None = None,
        chianti: PathLike | None = None,
        *,
        temperature: u.Quantity | None = None,
        density: u.Quantity | None = None,
        radius: u.Quantity | None = None,
        angle_to_vertical: u.Quantity | None = None,
        abundances: PathLike | Mapping[str, float] | None = None,
        lande: Mapping[str, tuple[float, float]] | None = None,
        progress: bool | None = None,
    ) -> "Database":
        """
        Solve the statistical equilibrium, from CHIANTI's atomic data.

        Parameters
        ----------
        lines : `list`, optional
            Any magnetic dipole lines in CHIANTI, each as a `~sunpy_cledb.Line` or a name such as
            ``"Fe XI 789"``. By default, the eight shipped lines.
        chianti : path-like, optional
            The folder of a CHIANTI release. By default, ``$XUVTOP``.
        temperature, density, radius, angle_to_vertical : `~astropy.units.Quantity`, optional
            The nodes of each axis; one temperature is enough. By default they cover the ions' peaks
            with a factor of 2 to spare, 1e4 to 1e12 cm⁻³, 1.005 to 4 R☉, and all angles.
        abundances : path-like or `dict`, optional
            An ``.abund`` file, the name of one in CHIANTI, or changes such as ``{"Fe": 7.5}`` to the
            default, which is CHIANTI's coronal set of 2021. They matter only between elements.
        lande : `dict`, optional
            For any line's name, the Landé factors (lower, upper) to use in place of LS coupling's.
        progress : `bool`, optional
            Whether to show a progress bar. By default, only on a terminal.

        Returns
        -------
        `Database`
        """
        from sunpy_cledb.database._build import build_tables

        axes = {
            "temperature": temperature,
            "density": density,
            "radius": radius,
            "angle_to_vertical": angle_to_vertical,
        }
        requests = list(LINES) if lines is None else as_list(lines)
        return cls(build_tables(requests, chianti, axes, abundances, lande or {}, progress))

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """
        Write this database's lines to a folder, as ``database.asdf`` and ``tables.h5``.

        Parameters
        ----------
        path : path-like
            A new or empty folder.
        overwrite : `bool`, optional
            Whether to replace a database that is there. A folder with other files is never replaced.
        """
        lines = {name: self._tables.lines[name]._replace(line=line) for name, line in self._lines.items()}
        write_tables(dataclasses.replace(self._tables, lines=lines), self._temperatures, path, overwrite)

    @property
    def lines(self) -> tuple[str, ...]:
        """The names of the lines."""
        return tuple(self._lines)

    @property
    def temperature(self) -> u.Quantity | None:
        """The temperature of all the lines, or `None` while each ion is at its own peak."""
        values = {self._log_temperature(name) for name in self._lines}
        return 10 ** values.pop() * u.K if len(values) == 1 else None

    def line(self, line: LineLike) -> Line:
        """
        Return a line with the constants that this database uses.

        Parameters
        ----------
        line : `str`, `~astropy.units.Quantity` or `~sunpy_cledb.Line`
            Its name in any usual spelling, or its wavelength.

        Returns
        -------
        `~sunpy_cledb.Line`
        """
        if isinstance(line, Line):
            of_ion = [own for own in self._lines.values() if own.ion == line.ion]
            found = find_line(line.name, of_ion) or find_line(line.wavelength, of_ion)
        else:
            found = find_line(line, self._lines.values())
        if found is None:
            name = line.name if isinstance(line, Line) else str(line)
            known = isinstance(line, Line) or find_line(line, LINES.values()) is not None
            raise CledbError(
                f"{'The' if known else 'The unknown'} line {name!r} is not in the database, which has "
                f"{', '.join(self._lines)}. Choose among those, or make one for it with Database.build."
            )
        return found

    def upper_level(
        self, line: LineLike, density: u.Quantity, radius: u.Quantity, angle_to_vertical: u.Quantity
    ) -> tuple[u.Quantity, u.Quantity]:
        """
        Return the state of a line's upper level. The arguments broadcast.

        Parameters
        ----------
        line : `str`, `~astropy.units.Quantity` or `~sunpy_cledb.Line`
            The line.
        density : `~astropy.units.Quantity`
            The electron density.
        radius : `~astropy.units.Quantity`
            The distance from Sun centre.
        angle_to_vertical : `~astropy.units.Quantity`
            The angle between the field and the outward vertical.

        Returns
        -------
        population, alignment : `~astropy.units.Quantity`
            The level's share of the ion, and its fractional alignment. Both are NaN outside the table.
        """
        with np.errstate(invalid="ignore"):
            p2 = legendre(np.cos(plain(angle_to_vertical, u.rad, "angle_to_vertical")))
        log_n, r = log10(plain(density, PER_CM3, "density")), plain(radius, u.R_sun, "radius")
        population, alignment = self._upper_level(self.line(line).name)(log_n, r, p2)
        return population * u.one, alignment * u.one

    def stokes_table(
        self,
        elongation: u.Quantity,
        *,
        lines: Iterable[LineLike] | None = None,
        density: ArrayLike | u.Quantity | None = None,
        los_depth: u.Quantity | None = None,
        phi: u.Quantity | None = None,
        theta: u.Quantity | None = None,
    ) -> dict[str, u.Quantity]:
        """
        Return the full Stokes table of Paraschiv & Judge (2022) for one elongation, off the west limb.

        The search does not need it. On the paper's axes, the defaults, two lines take 778 MB.

        Parameters
        ----------
        elongation : `~astropy.units.Quantity`
            The least distance of the line of sight from Sun centre.
        lines : `list`, optional
            By default, the database's first two.
        density : array-like or `~astropy.units.Quantity`, optional
            Multiples of the paper's n0(r), or densities. By default, 15 multiples from 0.01 to 100.
        los_depth : `~astropy.units.Quantity`, optional
            Distances from the plane of the sky toward the observer. By default, 100 within ±2.5 R☉.
        phi : `~astropy.units.Quantity`, optional
            The field's angles about solar north, from the observer toward west. By default, 180.
        theta : `~astropy.units.Quantity`, optional
            The field's angles from solar north. By default, 90.

        Returns
        -------
        `dict` of `~astropy.units.Quantity`
            ``"stokes"`` is (density, depth, phi, theta, line, IQUV) in float32, as fractions of the
            first line's I, and NaN outside the database. V is the red lobe minus the blue, for 1 G and
            the line widths ``"fwhm"``. The axes are ``"density"`` (density, depth), ``"los_depth"``,
            ``"phi"`` and ``"theta"``.
        """
        chosen = Emitters(self, self.lines[:2] if lines is None else as_list(lines))
        return stokes_table(chosen, elongation, density, los_depth, phi, theta)

    def __repr__(self) -> str:
        axes, source = self._tables.axes, self._tables.origin["atomic_data"]
        spans = [f"{axis[0]:g} to {axis[-1]:g}" for axis in axes]
        kelvin = self.temperature
        used = "each ion's peak" if kelvin is None else f"{np.log10(kelvin.value):.4g}"
        return (
            f"Database of {', '.join(self._lines)}\n"
            f"  log T (K):      {spans[0]}, used at {used}\n"
            f"  log n (cm-3):   {spans[1]}\n"
            f"  radius (R_sun): {spans[2]}\n"
            f"  atomic data:    {source['name']} {source['version']}"
        )

    def _choose(self, lines: Iterable[LineLike] | None, temperature: u.Quantity | None) -> "Database":
        log_t, shared = self._temperatures
        if temperature is not None:
            value = log10(plain(temperature, u.K, "temperature"))
            if value.size != 1 or not np.isfinite(value).all():
                raise CledbError(f"temperature must be one positive value, not {temperature}.")
            log_t = round(value.item(), 12)
        axis = self._tables.axes.log_temperature
        if log_t is not None and not axis[0] - ROUNDING <= log_t <= axis[-1] + ROUNDING:
            raise CledbError(
                f"The temperature log T = {log_t:.4g} is outside the database's {axis[0]:g} to {axis[-1]:g}. "
                "Choose one within that, or make a wider database with Database.build."
            )
        chosen = list(self._lines.values()) if lines is None else self._resolve(as_list(lines))
        return type(self)(self._own_tables, chosen, Temperatures(log_t, shared or lines is not None))

    def _resolve(self, lines: Sequence[LineLike]) -> list[Line]:
        """Return our lines, with any wavelength or Landé factors that the caller has set on theirs."""
        resolved: dict[str, Line] = {}
        for wanted in lines:
            line = self.line(wanted)
            if line.name in resolved:
                raise CledbError(f"{line.name} is given twice. Give each line once.")
            if isinstance(wanted, Line):
                for field in ("wavelength", "lande", "temperature"):
                    value = getattr(wanted, field)
                    if value is not None and value != getattr(LINES.get(wanted.name), field, None):
                        line = dataclasses.replace(line, **{field: value})
            resolved[line.name] = line
        return list(resolved.values())

    def _select(self, lines: Sequence[LineLike]) -> "Database":
        """Return these lines, in this order, at one temperature that does not depend on the order."""
        chosen = self._resolve(lines)
        first = min((line.name for line in chosen), key=self.lines.index)
        return type(self)(self._own_tables, chosen, Temperatures(self._log_temperature(first), True))

    def _log_temperature(self, name: str) -> float:
        log_t, shared = self._temperatures
        if log_t is None:
            log_t = round(np.log10(peak_temperature_of(self._lines[self.lines[0] if shared else name])), 12)
        axis = self._tables.axes.log_temperature
        return float(np.clip(log_t, axis[0], axis[-1]))

    def _upper_level(self, name: str) -> UpperLevel:
        return upper_level_of(self._tables, name, self._log_temperature(name))


class Emitters:
    """
    A database as the rest of the package uses it: plain numbers in, plain numbers out.

    By default it is the shipped one. The lines named in ``lines`` share a temperature.
    """

    def __init__(self, database: Database | None = None, lines: Sequence[LineLike] | None = None) -> None:
        database = database_or_default(database)
        self.database = database if lines is None else database._select(lines)
        self._tables = database._tables
        #: With the constants that the database uses.
        self.lines = list(self.database._lines.values())
        #: The ends of the table, in log10 of cm⁻³ and in solar radii.
        self.log_density_range, self.radius_range = (
            (float(axis[0]), float(axis[-1])) for axis in self._tables.axes[1:3]
        )

    def log_temperature(self, name: str) -> float:
        """Return log10 of the kelvins at which a line is used."""
        return self.database._log_temperature(name)

    @property
    def provenance(self) -> dict[str, Any]:
        """What a result records of the database."""
        kelvin, source = self.database.temperature, self._tables.origin["atomic_data"]
        tables = [self._tables.lines[name] for name in self.database.lines]
        return {
            "checksum": self._tables.checksum,
            "constants_checksum": tree_checksum([(x.einstein_a, x.wavenumber, x.ion) for x in tables]),
            "temperature": None if kelvin is None else float(kelvin.value),
            "atomic_data": f"{source['name']} {source['version']}",
            "abundances": source["abundances"],
            "lines": [line_entry(line) for line in self.lines],
        }

    def _emission_scale(self, name: str) -> float:
        """Return the emissivity, in erg / (cm³ s sr), for one electron in a cm³ and a population of 1."""
        table, log_t = self._tables.lines[name], self.log_temperature(name)
        if (fraction := ion_fraction(table.ion, log_t)) == 0:
            raise CledbError(
                f"There is no {spectroscopic_name(table.line.ion)} at log T = {log_t:.4g}. "
                "Choose a temperature nearer to its peak."
            )
        ions = PROTONS_PER_ELECTRON * 10 ** (table.ion.abundance - 12) * fraction
        return ions * ERG_PER_WAVENUMBER * table.wavenumber * table.einstein_a / (4 * np.pi)

    def emission(
        self, name: LineLike, log_n: ArrayLike, r: ArrayLike, p2: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the emissivity in erg / (cm³ s sr) and the alignment. Plain arrays, which broadcast."""
        name = self.database.line(name).name
        population, alignment = self.database._upper_level(name)(log_n, r, p2)
        with np.errstate(over="ignore"):
            return population * self._emission_scale(name) * 10 ** np.asarray(log_n, float), alignment

    def emission_grid(
        self, name: LineLike, log_n: ArrayLike, r: ArrayLike, p2: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `emission` as (log_n, r, p2), for every combination of three 1-D arrays."""
        name = self.database.line(name).name
        emissivity, alignment = self.database._upper_level(name).on_grid(log_n, r, p2)
        with np.errstate(over="ignore"):
            emissivity *= self._emission_scale(name) * 10 ** np.asarray(log_n, float).reshape(-1, 1, 1)
        return emissivity, alignment


def database_or_default(database: Database | None) -> Database:
    """Return the user's database, or the shipped one."""
    if not isinstance(database, Database | None):
        raise TypeError(f"database must be a Database, not a {type(database).__name__}. See Database.read.")
    return database or Database.default()


def as_list(lines: LineLike | Iterable[LineLike]) -> list[LineLike]:
    """Return one line or several as a list."""
    if isinstance(lines, u.Quantity):
        lines = lines.ravel()
    listed = [lines] if isinstance(lines, str) or not isinstance(lines, Iterable) else list(lines)
    if not listed:
        raise CledbError("No line is named. Name at least one, such as 'Fe XIII 1074'.")
    return listed
