import numpy as np
import pytest

from demand_bids.preparation.raw.steady_state import count_non_steady


def global_signal(seed=0):
    return 1000 + np.random.default_rng(seed).normal(0, 2, 152)


@pytest.mark.parametrize("count", [0, 1, 4, 14])
def test_leading_bright_volumes_are_counted(count):
    signal = global_signal()
    signal[:count] += np.linspace(300, 30, count)
    assert count_non_steady(signal) == count


def test_drift_and_a_later_spike_are_not_counted():
    signal = global_signal() + np.linspace(40, 0, 152)
    signal[3] += 200
    assert count_non_steady(signal) == 0


@pytest.mark.parametrize("signal", [np.ones(20), np.zeros(20), np.full(20, np.nan), np.ones(1)])
def test_a_signal_without_information_drops_nothing(signal):
    assert count_non_steady(signal) == 0
