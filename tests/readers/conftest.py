import functools

import pytest

from tests.readers.mauna_loa import CoMP, UCoMP


@pytest.fixture
def make_ucomp(instruments_dir, tmp_path):
    return functools.partial(UCoMP, instruments_dir, tmp_path)


@pytest.fixture
def ucomp(make_ucomp):
    return make_ucomp()


@pytest.fixture
def make_comp(instruments_dir, tmp_path):
    return functools.partial(CoMP, instruments_dir, tmp_path)
