import pytest

from sunpy_cledb import Observation
from tests.results.toy import make_cubes, toy_invert


@pytest.fixture(scope="session")
def observation():
    return Observation(make_cubes())


@pytest.fixture(scope="session")
def result(observation):
    return toy_invert(observation)
