"""Agreement, in posterior standard deviations."""

import numpy as np


def assert_moments(mean, sd, expected_mean, expected_sd, tolerance=0.02):
    assert np.shape(mean) == np.shape(expected_mean) and np.size(mean)
    assert np.max(np.abs(np.asarray(mean) - expected_mean) / expected_sd) < tolerance
    assert np.max(np.abs(np.asarray(sd) / expected_sd - 1)) < tolerance


def assert_table(table, expected, tolerance=0.02):
    table = table.loc[expected.index]
    assert_moments(
        *table[["mean", "sd"]].to_numpy().T, *expected[["mean", "sd"]].to_numpy().T, tolerance
    )


def assert_same_fit(first, second, tolerance=1e-6):
    a, b = first.summary(), second.summary()
    assert_moments(*a.to_numpy().T[:2], *b.to_numpy().T[:2], tolerance)
    assert abs(first.log_marginal_likelihood_ - second.log_marginal_likelihood_) < tolerance
