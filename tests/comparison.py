"""Agreement, in posterior standard deviations."""

import numpy as np


def assert_moments(mean, sd, expected_mean, expected_sd, tolerance=0.02):
    assert np.shape(mean) == np.shape(expected_mean) and np.size(mean)
    shift = np.max(np.abs(np.asarray(mean) - expected_mean) / expected_sd)
    assert shift < tolerance, f"A mean is off by {shift:.3g} sds."
    stretch = np.max(np.abs(np.asarray(sd) / expected_sd - 1))
    assert stretch < tolerance, f"An sd is off by {stretch:.3g} of itself."


def assert_table(table, expected, tolerance=0.02):
    table = table.loc[expected.index]
    assert_moments(
        *table[["mean", "sd"]].to_numpy().T, *expected[["mean", "sd"]].to_numpy().T, tolerance
    )


def assert_same_fit(first, second, tolerance=1e-6):
    a, b = first.summary(), second.summary()
    assert_moments(*a.to_numpy().T[:2], *b.to_numpy().T[:2], tolerance)
    assert abs(first.log_marginal_likelihood_ - second.log_marginal_likelihood_) < tolerance


def assert_draws(draws, mean, covariance, tolerance=0.04):
    """With 20,000 draws, the tolerance is four to six Monte Carlo errors."""
    sd = np.sqrt(np.diag(covariance))
    assert np.max(np.abs(draws.mean(axis=0) - mean) / sd) < tolerance
    assert np.max(np.abs(np.cov(draws.T) - covariance) / np.outer(sd, sd)) < 1.5 * tolerance
