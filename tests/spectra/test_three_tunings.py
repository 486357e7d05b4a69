import subprocess
import sys

import numpy as np
import pytest

from sunpy_cledb.spectra import _fit
from tests.helpers.spectral_lines import STOKES, emission, fit, observe

TUNINGS = np.array([-0.11, 0.0, 0.12])


@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize(("noise", "speed"), [(0.02, 5), (0.8, 5), (0.05, 36)])
def test_the_closed_form_agrees_with_the_compiled_fit(monkeypatch, errors, noise, speed):
    three = observe(emission(TUNINGS, STOKES, speed), noise, 300, TUNINGS, errors=errors)
    three.data[0, 1, 0] = three.data[1, 0, 1] = three.data[3, :, 2] = np.nan
    closed = fit(three)
    monkeypatch.setattr(_fit, "MIN_SAMPLES", None)
    compiled = fit(three)
    both = (closed.n_components & compiled.n_components).astype(bool)
    assert both.mean() > 0.4
    lowest = three.data[0].min(axis=0)
    # With no errors, the iterations may stop short where a wing is lost in noise or the line lies outside.
    clear = errors | ((lowest > 3 * noise) & (three.data[0].argmax(axis=0) == 1))
    np.testing.assert_array_equal(closed.n_components[clear], compiled.n_components[clear])
    assert not closed.n_components[lowest <= 0].any()
    np.testing.assert_array_equal(closed.flags[both], compiled.flags[both])
    assert closed.flags[0] == compiled.flags[0]
    for name in ("values", "errors", "peak", "centre", "fwhm", "background"):
        found, expected = (getattr(profile, name)[:, both] for profile in (closed, compiled))
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-6, err_msg=name)


def test_three_tunings_need_no_compiler():
    program = (
        "import sys, numpy as np; from sunpy_cledb.spectra import FitSettings, Spectra, fit_profiles;"
        "data = np.array([[[1.0], [2.0], [1.0]]]);"
        "line = Spectra('line', 'fe_13', 1074.6, np.array([1074.5, 1074.6, 1074.7]), data, data / 99);"
        "assert fit_profiles([line], FitSettings())[0].n_components and 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
