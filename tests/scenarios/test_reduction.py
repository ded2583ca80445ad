import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gridstore.errors import InputError
from gridstore.scenarios.sets import ScenarioSet


def naive(values, probabilities, n):
    """The textbook algorithm on the full table of distances: (kept, their probabilities, distance)."""
    table = np.array([np.linalg.norm(values - column[:, None], axis=0) for column in values.T])
    kept, nearest = [], np.full(len(table), np.inf)
    while len(kept) < n and nearest.any():
        costs = np.where(nearest > 0, np.minimum(table, nearest) @ probabilities, np.inf)
        kept.append(int(np.argmax(costs <= costs.min() * (1 + 1e-13))))
        nearest = np.minimum(nearest, table[kept[-1]])
    owner = np.argmax(table[kept] <= nearest * (1 + 1e-13), axis=0)
    return kept, np.bincount(owner, probabilities), probabilities @ nearest


def assert_as_naive(values, probabilities, n):
    few = ScenarioSet({"wind": pd.DataFrame(values)}, probabilities).reduce(n)
    kept, shares, distance = naive(values, probabilities, n)
    if n >= np.unique(values, axis=1).shape[1]:
        kept, shares = sorted(kept), shares[np.argsort(kept)]
    assert few.probabilities.index.tolist() == kept
    assert few.probabilities.tolist() == pytest.approx(shares, abs=1e-12)
    assert few.distance == pytest.approx(distance, rel=1e-12, abs=0)
    assert np.array_equal(few.array("wind"), values[:, kept])


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(1, 4), st.integers(1, 14), st.sampled_from([0, 1e6, -1e12]), st.data())
def test_small_sets_full_of_ties_and_duplicates(steps, count, offset, data):
    values = data.draw(arrays(int, (steps, count), elements=st.integers(-3, 3), fill=st.nothing()))
    weights = data.draw(arrays(int, count, elements=st.integers(0, 3), fill=st.nothing()).filter(np.any))
    assert_as_naive(values + float(offset), weights / weights.sum(), data.draw(st.integers(1, count + 1)))


SHAPES = {
    "plain": lambda x: x,
    "offset": lambda x: x + 1e9,
    "tiny": lambda x: x * 1e-60,
    "huge": lambda x: x * 1e60,
    "clipped": lambda x: x.clip(0, 1),
    "one step": lambda x: x[:1],
    # Single precision is blind, or nearly so, within these clusters.
    "far clusters": lambda x: x + 1e5 * (np.arange(x.shape[1]) % 3),
    "near clusters": lambda x: x + 3e3 * (np.arange(x.shape[1]) % 3),
    "near twins": lambda x: np.tile(x[:, :100], 13) + 1e-7 * x,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_sets_larger_than_a_tile(shape):
    rng = np.random.default_rng(1)
    assert_as_naive(SHAPES[shape](rng.normal(size=(6, 1300)).cumsum(axis=0)), rng.dirichlet(np.ones(1300)), 25)


def test_no_table_of_all_distances_is_held():
    scenarios = ScenarioSet({"wind": pd.DataFrame(np.random.default_rng(0).normal(size=(4, 6000)))})
    tracemalloc.start()
    scenarios.reduce(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 / 2


def test_signed_zeros_are_duplicates():
    few = ScenarioSet({"wind": pd.DataFrame([[0.0, 1.0, -0.0, 1.0]], columns=list("abcd"))}).reduce(3)
    assert few.probabilities.to_dict() == {"a": 0.5, "b": 0.5}


@pytest.fixture
def joint():
    rng = np.random.default_rng(2)
    return rng.normal(size=(5, 60)), rng.normal(size=(5, 60)), rng.dirichlet(np.ones(60))


def test_series_are_scaled_by_their_spread_and_constants_are_harmless(joint):
    wind, price, probabilities = joint
    series = {"wind": wind, "price": 1e4 * price + 7e5, "load": np.full((5, 60), 0.1)}
    few = ScenarioSet({key: pd.DataFrame(values) for key, values in series.items()}, probabilities).reduce(6)
    scaled = [x / np.sqrt(np.cov(x, aweights=probabilities, ddof=0).diagonal().mean()) for x in (wind, price)]
    kept, _, distance = naive(np.vstack(scaled), probabilities, 6)
    assert (few.probabilities.index.tolist(), few.distance) == (kept, pytest.approx(distance))


@pytest.mark.parametrize("factor", [0, 3])
def test_weights_replace_the_scaling(joint, factor):
    wind, price, probabilities = joint
    scenarios = ScenarioSet({"wind": pd.DataFrame(wind), "price": pd.DataFrame(price)}, probabilities)
    few = scenarios.reduce(6, {"wind": 2, "price": factor})
    kept, _, distance = naive(np.vstack([2 * wind, factor * price]), probabilities, 6)
    assert (few.probabilities.index.tolist(), few.distance) == (kept, pytest.approx(distance))
    assert np.array_equal(few.array("price"), price[:, kept])
    assert scenarios.distance == 0


@pytest.mark.parametrize(
    ("n", "weights", "message"),
    [
        *((n, None, "whole number") for n in (0, -1, 1.5, True, "2")),
        (1, {"wnd": 1}, "Did you mean 'wind'"),
        (1, {"wind": -1}, "0 or more"),
        (1, {"wind": np.nan}, "finite"),
        (1, {"wind": 0}, "All weights are 0"),
        (1, [1], "must map"),
    ],
)
def test_bad_arguments_are_refused(n, weights, message):
    with pytest.raises(InputError, match=message):
        ScenarioSet({"wind": pd.DataFrame([[1, 2]])}).reduce(n, weights)
