import os
from pathlib import Path

import matplotlib as mpl
import pytest
from astropy.utils import iers
from hypothesis import HealthCheck, settings

mpl.use("agg")
iers.conf.auto_download = False
iers.conf.auto_max_age = None
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None,
    suppress_health_check=[HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("seeded")


def outside_folder(variable, what):
    """A folder of files that are not ours to ship. CI must have it; elsewhere its tests skip."""
    folder = os.environ.get(variable)
    if folder and Path(folder).is_dir():
        return Path(folder)
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    return stop(f"set {variable} to a folder with {what}")


@pytest.fixture(scope="session")
def chianti_dir():
    return outside_folder("CLEDB_CHIANTI", "CHIANTI 10.1")


@pytest.fixture(scope="session")
def reference_dir():
    return outside_folder("CLEDB_REFERENCE", "the reference figures")


@pytest.fixture(scope="session")
def cases_dir():
    return outside_folder("CLEDB_CASES", "the synthetic cases made with pyCELP")


@pytest.fixture(scope="session")
def instruments_dir():
    return outside_folder("CLEDB_INSTRUMENTS", "real instrument headers")
