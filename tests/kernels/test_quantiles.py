"""Quantiles of the posterior's draws, against NumPy's."""

import numpy as np

from sunpy_cledb._kernels.posterior.quantiles import quantiles_of
from sunpy_cledb._kernels.posterior.records import DRAWS, LEVELS


def test_each_draw_stands_in_the_middle_of_its_share():
    drawn = np.random.default_rng(0).normal(size=(3, 5, DRAWS)).astype(np.float32)
    drawn[1, 3] = np.nan
    expected = np.moveaxis(np.quantile(drawn, LEVELS, axis=-1, method="hazen"), 0, -1)
    np.testing.assert_allclose(quantiles_of(drawn), expected, atol=1e-6)
