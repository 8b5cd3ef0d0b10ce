import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.groups import MODEL, walk
from tickwatch.config.cleaning import CleaningSettings
from tickwatch.detectors.repair.repairer import Repairer, unit_slips
from tickwatch.stream.cleaning.series import read_network

NETWORK = read_network(MODEL)


def repairs(values, **chosen):
    count = len(values)
    repairer = Repairer(NETWORK, CleaningSettings(**chosen))
    found = repairer.repair(np.zeros(count, np.int32), values, np.full(count, count)).value
    return {int(row): found[row] for row in np.flatnonzero(~np.isnan(found))}


def shocked(rows, size=0.02):
    values = np.log(walk(300))
    values[rows] += size
    return values


@pytest.mark.parametrize(
    "rows", [[1], [150], [298], [100, 101], [100, 101, 102], [100, 102, 104, 106], [100, 110]]
)
def test_bad_prints_are_found_wherever_they_lie(rows):
    assert list(repairs(shocked(rows, 0.04))) == rows


def test_a_huge_error_does_not_hide_a_small_one():
    values = shocked([100], 0.01)
    values[110] += np.log(100)
    values[90:] += 0.7
    assert list(repairs(values)) == [100, 110]


@pytest.mark.parametrize("rows", [slice(150, None), slice(150, 160), [299], []])
def test_a_move_that_holds_or_may_yet_hold_is_kept(rows):
    assert repairs(shocked(rows)) == {}


def test_each_imputation():
    clean, values = shocked([]), shocked([150])
    assert repairs(values) == {150: clean[149]}
    assert repairs(values, imputation="linear") == {150: pytest.approx(clean[[149, 151]].mean())}
    assert repairs(values, imputation="pca") == {150: pytest.approx(clean[150], abs=0.002)}


def test_the_user_can_ask_for_larger_or_surer_faults():
    assert repairs(shocked([150]), minimum_move=0.03) == {}
    assert repairs(shocked([150]), confidence=0.999999) == {}


def test_the_bounce_of_a_price_step_is_kept():
    values = np.log(np.where(np.arange(900) % 150 == 5, 100.01, 100.0))
    values[700] = np.log(101)
    assert list(repairs(values[3:])) == [697]


def test_a_value_that_is_no_number_takes_the_one_before():
    values = shocked([0, 50], np.nan)
    assert repairs(values) == {50: values[49]}


@pytest.mark.parametrize(
    ("prices", "powers"),
    [
        ([2, 2, 205, 210, 2.1, 2], [0, 0, 2, 2, 0, 0]),
        ([200, 2, 2, 2, 200, 2, 2], [0, 0, 0, 0, 2, 0, 0]),
        ([2, 0.002, 2], [0, -3, 0]),
        ([2, 2, 2, 200, 200], [0] * 5),
        ([2, 20, 2, 120, 2], [0] * 5),
        ([], []),
    ],
)
def test_a_unit_error_is_a_hundredfold_stretch_that_ends(prices, powers):
    for pieces in (1, len(prices) or 1):
        starts, found = unit_slips(np.array_split(np.log(prices), pieces))
        assert np.repeat(found, np.diff([*starts, len(prices)])).tolist() == powers


@settings(max_examples=60)
@given(st.lists(st.sampled_from([0.0, 1.0, 1.001, -5.0, 1e99, np.nan]), max_size=150))
def test_no_series_makes_a_replacement_infinite(values):
    for imputation in ("linear", "pca"):
        assert np.isfinite(list(repairs(np.array(values), imputation=imputation).values())).all()
