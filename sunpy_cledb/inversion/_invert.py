"""The entry point of both methods."""

import numbers
from typing import Any

import astropy.units as u

from sunpy_cledb._exceptions import CledbError
from sunpy_cledb._utils.files import PathLike
from sunpy_cledb._utils.limits import MAX_SOLUTIONS, check_limit
from sunpy_cledb.database import Database, Emitters
from sunpy_cledb.inversion._driver import run
from sunpy_cledb.inversion._grid import Grid
from sunpy_cledb.inversion._prior_arrays import check_priors
from sunpy_cledb.inversion._solver import Solver
from sunpy_cledb.observation import Observation, blocks_of, check_observation
from sunpy_cledb.priors import AlignedPriors
from sunpy_cledb.results import Result
from sunpy_cledb.sightline import SightLineEstimator, has_sight_line


def invert(
    observation: Observation,
    database: Database | None = None,
    method: str = "posterior",
    n_solutions: int = 8,
    *,
    prior: object = None,
    calibration_error: float | u.Quantity | None = None,
    polarization_error: float | u.Quantity | None = None,
    grid: Grid | None = None,
    chi2_limit: float | None = None,
    field_from: str = "strongest",
    threads: int | None = None,
    progress: bool | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> Result:
    """
    Find the density, depth and magnetic field that explain each pixel of two or more lines.

    Read `Result.sight_line <sunpy_cledb.Result.sight_line>` first: it allows for light from all along
    the line of sight. The solutions put all the light at one point, which suits a bright, compact
    source or one component of a line profile.

    Parameters
    ----------
    observation : `~sunpy_cledb.Observation`
        The Stokes parameters. If they are Dask arrays, so is the result, unless ``output`` is given.
    database : `~sunpy_cledb.Database`, optional
        The atomic tables of the solutions. By default, the shipped ones, on which the sight line rests.
    method : {"posterior", "grid"}, optional
        The continuous posterior, with quantiles and probabilities, or the grid search of
        Paraschiv & Judge (2022).
    n_solutions : `int`, optional
        How many solutions to keep for each pixel. A solution and its mirror twin count as two.
    prior : object of `sunpy_cledb.priors`, or a `list` of them, optional
        Posterior only. What is known from elsewhere, or the maps of `~sunpy_cledb.track_waves`.
        The sight line uses only waves.
    calibration_error : `float` or `~astropy.units.Quantity`, optional
        Posterior only. The relative 1σ error of the ratio of any two lines, such as ``0.1`` or
        ``10 * u.percent``. By default, the instrument's usual error, or none for other data.
    polarization_error : `float` or `~astropy.units.Quantity`, optional
        Posterior only. A 1σ error of Q/I and U/I that is added in quadrature to their noise.
        By default, the instrument's usual error, or none for other data.
    grid : `~sunpy_cledb.Grid`, optional
        Grid only. The axes to search. By default, the paper's.
    chi2_limit : `float`, optional
        Grid only. Keep only solutions with a smaller χ², and count them all in ``Result.count``.
    field_from : {"strongest", "mean"}, optional
        Grid only. Take B from the strongest line's V, or from the error-weighted mean of all lines.
        The posterior always uses all lines.
    threads : `int`, optional
        By default, one for each core. The result does not depend on it.
    progress : `bool`, optional
        Whether to show a progress bar. By default, only on a terminal.
    output : path, optional
        An ASDF or FITS file to write block by block, so that the result need not fit in memory.
    overwrite : `bool`, optional
        Whether ``output`` may replace a file.

    Returns
    -------
    `~sunpy_cledb.Result`
        Maps on the observation's WCS. A pixel that cannot be inverted is flagged and left NaN.

    Examples
    --------
    >>> import sunpy_cledb as cledb
    >>> result = cledb.invert(cledb.data.sample.observation()[60:64, 110:114], calibration_error=0.05)
    >>> result.sight_line["density"].shape, result.solutions["density"].shape
    ((5, 4, 4), (8, 4, 4))
    """
    _check_arguments(observation, method, n_solutions)
    n_solutions = int(n_solutions)
    blocks = blocks_of(observation)
    emitters = Emitters(database, blocks.lines)
    meta: dict[str, Any] = {"method": method, "database": emitters.provenance}

    # Each method imports its own kernels, which spares the other's start-up time.
    solver: Solver
    estimator = None
    if method == "grid":
        from sunpy_cledb.inversion._grid_solver import GridSolver

        _refuse(
            method, prior=prior, calibration_error=calibration_error, polarization_error=polarization_error
        )
        solver = GridSolver(emitters.database, blocks.lines, grid, n_solutions, chi2_limit, field_from)
    else:
        from sunpy_cledb.inversion._posterior import PosteriorSolver

        _refuse(
            method,
            grid=grid,
            chi2_limit=chi2_limit,
            field_from=None if field_from == "strongest" else field_from,
        )
        errors = blocks.systematic_errors(calibration_error, polarization_error)
        priors = AlignedPriors(prior, blocks)
        check_priors(priors, observation, emitters)
        meta |= {"prior": priors.description, "maps": priors.maps}
        solver = PosteriorSolver(emitters, priors, n_solutions, *errors)
        if has_sight_line(observation):
            estimator = SightLineEstimator(blocks, priors, calibration_error, polarization_error)

    options = {"threads": threads, "progress": progress, "output": output, "overwrite": overwrite}
    return run(observation, solver, meta, estimator, **options)


def _check_arguments(observation: Observation, method: object, n_solutions: object) -> None:
    check_observation("invert", observation)
    if method not in ("posterior", "grid"):
        raise CledbError(f"method must be 'posterior' or 'grid', not {method!r}.")
    if not isinstance(n_solutions, numbers.Integral) or n_solutions < 1:
        raise CledbError(f"n_solutions must be a whole number of at least 1, not {n_solutions!r}.")
    check_limit(int(n_solutions), MAX_SOLUTIONS, "solutions", "Lower n_solutions.")
    if len(observation.lines) < 2:
        raise CledbError(
            f"invert needs two or more lines, and the observation has only {observation.lines[0]}. "
            "For one line, use sunpy_cledb.sight_line or sunpy_cledb.line_of_sight_field."
        )


def _refuse(method: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            other = "posterior" if method == "grid" else "grid"
            raise CledbError(
                f"{name} does not apply to the {method} method. Leave it out, or use the {other} method."
            )
