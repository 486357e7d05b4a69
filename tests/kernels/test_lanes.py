"""The vector type and its elementary functions, against NumPy."""

import numpy as np
import pytest
from scipy import special, stats

from sunpy_cledb._kernels import lane_math, lanes
from sunpy_cledb._kernels.compile import kernel
from sunpy_cledb._kernels.lanes import WIDTH, load, spread, store

EPSILON = np.finfo(np.float32).eps


@kernel
def operate(first, second, out):
    for at in range(0, first.size, WIDTH):
        a, b = load(first, (at,)), load(second, (at,))
        outcomes = (
            *(a + b, 2 - a, a * b, 3 / b, -a, abs(a), a * b - 1, 1 - a * b, a + a * b),
            *(lanes.sqrt(abs(a)), lanes.floor(a), lanes.maximum(a, b), lanes.minimum(a, 0.5)),
            *(lanes.where((a > 0) & (a < b), a, 7), lanes.counting_from(at), spread(lanes.any_lane(a > 4))),
            *(spread(lanes.total(a)), spread(lanes.largest(a))),
        )
        for row in range(len(outcomes)):
            store(out, (row, at), outcomes[row])


@kernel
def elementary(values, out):
    for at in range(0, values.size, WIDTH):
        x = load(values, (at,))
        outcomes = (
            *(lane_math.exp(x), lane_math.log(x), *lane_math.sin_cos(x)),
            *(lane_math.mills_ratio(x), lane_math.scaled_tail(x), lane_math.clip(x, -1.0, 2.0)),
        )
        for row in range(len(outcomes)):
            store(out, (row, at), outcomes[row])


@kernel
def transpose(rows, transposed):
    columns = lanes.load_transposed(rows, (0, 0))
    for lane in range(WIDTH):
        store(transposed, (lane, 0), columns[lane])


def evaluate(name, values):
    """Return the values as float32 holds them, and a function of them."""
    names = ["exp", "log", "sin", "cos", "mills_ratio", "scaled_tail", "clip"]
    values = np.array(values, np.float32)
    out = np.empty((len(names), values.size), np.float32)
    elementary(values, out)
    return values.astype(float), out[names.index(name)]


def test_operations():
    first, second = np.random.default_rng(0).normal(0, 3, (2, 400)).astype(np.float32)
    a, b = first.astype(float), second.astype(float)
    vectors = a.reshape(-1, WIDTH)
    expected = [
        *(a + b, 2 - a, a * b, 3 / b, -a, abs(a), a * b - 1, 1 - a * b, a + a * b),
        *(np.sqrt(abs(a)), np.floor(a), np.maximum(a, b), np.minimum(a, 0.5)),
        *(np.where((a > 0) & (a < b), a, 7), np.arange(a.size), (vectors > 4).any(axis=1).repeat(WIDTH)),
        *(vectors.sum(axis=1).repeat(WIDTH), vectors.max(axis=1).repeat(WIDTH)),
    ]
    out = np.empty((len(expected), a.size), np.float32)
    operate(first, second, out)
    np.testing.assert_allclose(out, expected, rtol=2 * EPSILON, atol=16 * EPSILON)


def test_exp():
    x, found = evaluate("exp", np.linspace(-40, 80, 8000))
    assert (np.abs(found / np.exp(x) - 1) < EPSILON * (3 + np.abs(x) / 10)).all()


def test_log():
    x, found = evaluate("log", [*np.logspace(-37, 37, 4000), *np.linspace(0.5, 2, 4000)])
    np.testing.assert_allclose(found, np.log(x), rtol=2 * EPSILON, atol=EPSILON / 2)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sine_and_cosine(name):
    x, found = evaluate(name, np.linspace(-6 * np.pi, 6 * np.pi, 8000))
    np.testing.assert_allclose(found, getattr(np, name)(x), rtol=0, atol=6 * EPSILON)


def test_normal_tails():
    x, found = evaluate("mills_ratio", np.linspace(0, 100, 8000))
    np.testing.assert_allclose(found, np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2)), rtol=3e-3)
    x, found = evaluate("scaled_tail", np.linspace(-20, 20, 800))
    np.testing.assert_allclose(found, stats.norm.sf(x) * np.exp(np.maximum(x, 0) ** 2 / 2), rtol=3e-3)


def test_wild_arguments_give_safe_values():
    wild = [np.nan, -np.inf, -1e30, -41, 0, 81, 1e30, np.inf]
    np.testing.assert_array_equal(evaluate("clip", wild)[1], [-1, -1, -1, -1, 0, 2, 2, 2])
    np.testing.assert_allclose(evaluate("exp", wild)[1], np.exp([-40] * 4 + [0] + [80] * 3), rtol=1e-5)


def test_transposing():
    rows = np.random.default_rng(0).normal(size=(WIDTH, WIDTH)).astype(np.float32)
    transposed = np.empty_like(rows)
    transpose(rows, transposed)
    np.testing.assert_array_equal(transposed, rows.T)
