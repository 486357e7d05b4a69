"""Against pixels and exact posteriors that were made with other code."""

import functools

import numpy as np
import pytest
from astropy.io import fits

import sunpy_cledb as cledb
from tests.posterior.brute_force import LEVELS
from tests.posterior.draws import Plasma, branch_hits, coverage, recovers, truths

# Median widths of the exact 68 % intervals: dex, and solar radii.
EXACT_WIDTHS = {"counts1e7": (0.08, 0.53), "counts1e9": (0.03, 0.17)}


@functools.cache
def solve(folder, name, stokes=4):
    observation = cledb.read(folder / f"{name}_1074.fits", folder / f"{name}_1079.fits")
    if stokes < 4:
        observation = cledb.Observation([cube[:stokes] for cube in observation.stokes.values()])
    with fits.open(folder / f"{name}_truth.fits") as truth:
        field = np.array([truth[key].data for key in ("B_LOS", "B_WEST", "B_NORTH")], float)
        plasma = Plasma(None, np.log10(truth["DENSITY"].data), np.array(truth["LOS_DEPTH"].data), field)
    return cledb.invert(observation, n_solutions=16), plasma


def test_the_truth_is_among_the_solutions_of_exact_data(cases_dir):
    result, plasma = solve(cases_dir, "exact")
    assert recovers(result, plasma).any(axis=0)[np.isfinite(plasma.depth)].mean() >= 0.9


@pytest.mark.parametrize("name", EXACT_WIDTHS)
@pytest.mark.parametrize("key", ["density", "los_distance", "b_los"])
def test_intervals_hold_the_truth(cases_dir, name, key):
    result, plasma = solve(cases_dir, name)
    inner, outer = coverage(result, key, truths(plasma)[key])
    assert 0.62 <= inner <= 0.76
    assert outer >= 0.92


@pytest.mark.parametrize("name", EXACT_WIDTHS)
def test_intervals_are_no_wider_than_they_must_be(cases_dir, name):
    quantiles = solve(cases_dir, name)[0].quantiles
    density, distance = np.log10(quantiles["density"].data), quantiles["los_distance"].data
    widths = np.nanmedian(density[3] - density[1]), np.nanmedian(distance[3] - distance[1])
    assert np.all(np.array(widths) <= 1.25 * np.array(EXACT_WIDTHS[name]))


@pytest.mark.parametrize(
    ("key", "column", "convert"),
    [
        ("density", "log_density", np.log10),
        ("los_distance", "los_distance", np.abs),
        ("inclination", "cos_inclination", lambda degrees: np.cos(np.radians(degrees[::-1]))),
    ],
)
def test_quantiles_agree_with_the_exact_ones(cases_dir, key, column, convert):
    # The table's cosine has no sign, so leave out V, which weighs only that.
    result, _ = solve(cases_dir, "counts1e7", stokes=3)
    table = np.genfromtxt(cases_dir / "counts1e7_posterior.csv", delimiter=",", names=True, deletechars="")
    exact = np.array([table[f"{column}_{level}"] for level in LEVELS])
    ours = convert(result.quantiles[key].data[:, table["row"].astype(int), table["column"].astype(int)])
    miss = np.abs(ours - exact) / (exact[3] - exact[1])
    assert np.all(np.median(miss, axis=1) < [0.2, 0.08, 0.08, 0.08, 0.2])


def test_branch_probabilities_are_true(cases_dir):
    probability, hit = branch_hits(*solve(cases_dir, "counts1e9"))
    for low, high in [(0, 0.05), (0.05, 0.2), (0.2, 0.4), (0.4, 1)]:
        group = (probability > low) & (probability <= high)
        assert hit[group].mean() == pytest.approx(probability[group].mean(), abs=0.03)
