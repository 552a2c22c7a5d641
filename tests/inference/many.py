"""Models with many hyperparameters, each beside its dense description.

``python -m tests.inference.many`` samples the references that ``many.json`` lacks.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR, IID, RandomWalk

from ..data import simulate
from ..references import gaussian, importance, samplers

STORED = Path(__file__).with_suffix(".json")
COEF_SD = 3.0
RING = np.roll(np.eye(10), 1, axis=1)


def _same(labels):
    return 1.0 * (labels[:, None] == labels)


def _walk(values, order, slope_sd):
    knots, place = np.unique(values, return_inverse=True)
    line = (order - 1) * slope_sd * (values - knots.mean()) / values.std()
    return gaussian.walk_covariance(knots, order)[np.ix_(place, place)], np.outer(line, line)


def _case(estimator, data, y, columns, units, *, rest, correlations, scales=(), poisson=False):
    """``units`` are the covariances that variances multiply; ``rest`` gives all the others."""
    spread, stack = 1.0 if poisson else y.std(), np.array(list(units.values()))

    def pieces(theta):
        design, covariance = rest(theta)
        return design, covariance + np.tensordot([theta[name] for name in units], stack, 1)

    sds = {name: spread / dict(scales).get(name, 1.0) for name in ["sigma2", *units, *dict(scales)]}
    names = ["intercept", "a", "b"]
    return SimpleNamespace(
        estimator=estimator.set_params(weights=data.graph, coef_precision=COEF_SD**-2),
        X=data.X.assign(**columns),
        y=y,
        problem=importance.Problem(y, pieces, names, COEF_SD, sds, correlations, poisson),
    )


def _design(data):
    return np.column_stack([np.ones(data.n), data.X])


def _lag(data):
    return gaussian.simultaneous(_design(data), gaussian.standardise(data.graph.toarray()))


def lag(seed):
    """Five. The groups h have no effect, so their variance piles up at zero."""
    data = simulate(70, seed=seed)
    g, h, t = data.rng.integers(0, [[10], [8], [12]], (3, data.n))
    y = data.y + 0.8 * data.rng.normal(size=10)[g] + np.sin(t / 2)
    units = {"sigma2_g": _same(g), "sigma2_h": _same(h), "sigma2_t": _walk(t, 1, 0.0)[0]}
    model = ssb.SpatialLagINLA(effects=[IID("g"), IID("h"), RandomWalk("t", 1)])
    columns = {"g": g, "h": h, "t": t}
    return _case(model, data, y, columns, units, rest=_lag(data), correlations={"rho": (-1, 1)})


def nugget(seed):
    """Four, of which two variances can stand in for each other."""
    data = simulate(70, rho=0.6, seed=seed)
    h = data.rng.integers(0, 8, data.n)
    y = data.y + 0.6 * data.rng.normal(size=data.n)
    units = {"sigma2_region": np.eye(data.n), "sigma2_h": _same(h)}
    model = ssb.SpatialLagINLA(effects=[IID(), IID("h")])
    return _case(model, data, y, {"h": h}, units, rest=_lag(data), correlations={"rho": (-1, 1)})


def disease_map(seed):
    """Six: Poisson BYM, a curve, a Leroux effect, and groups that have no effect."""
    data = simulate(50, rho=0.0, lam=0.7, sigma=0.3, seed=seed, beta=(2.0, 0.3, -0.2))
    g, h, t = np.arange(data.n) % 10, *data.rng.integers(0, [[6], [12]], (2, data.n))
    y = data.rng.poisson(np.exp(data.y + 0.4 * np.sin(g * np.pi / 5) + 0.4 * np.sin(t / 2)))
    (curve, line), design = _walk(t, 2, 2.5), _design(data)
    spatial = gaussian.car_covariance(data.graph.toarray(), "besag")
    units = {"sigma2_spatial": spatial, "sigma2_h": _same(h), "sigma2_t": curve}

    def rest(theta):
        ring = gaussian.car_covariance(RING, "leroux", theta["lambda_g"])[np.ix_(g, g)]
        return design, theta["sigma2"] * np.eye(data.n) + theta["sigma2_g"] * ring + line

    effects = [CAR("g", RING), IID("h"), RandomWalk("t")]
    return _case(
        ssb.SpatialPoissonINLA(model="bym", effects=effects),
        data,
        1.0 * y,
        {"g": g, "h": h, "t": t},
        units,
        rest=rest,
        correlations={"lambda_g": (0, 1)},
        scales={"sigma2_g": 1.0},
        poisson=True,
    )


def thirty(seed):
    """Fifteen groupings and fourteen varying slopes, of which a third have no effect."""
    data = simulate(130, rho=0.0, seed=seed)
    y, columns, units, scales, effects = data.y, {}, {}, {}, []
    for k in range(15):
        name, by = f"g{k}", "ab"[k % 2]
        g = columns[name] = data.rng.integers(0, 6, data.n)
        levels, slopes = 0.3 * (k % 3) * data.rng.normal(size=(2, 6))
        y, units[f"sigma2_{name}"] = y + levels[g], _same(g)
        effects.append(IID(name))
        if k:
            x, key = (data.X[by] - data.X[by].mean()).to_numpy(), f"sigma2_{name}:{by}"
            y, units[key], scales[key] = y + 0.5 * slopes[g] * x, _same(g) * np.outer(x, x), x.std()
            effects.append(IID(name, by=by))
    design, noise = _design(data), np.eye(data.n)
    return _case(
        ssb.SpatialLagXINLA(durbin=False, effects=effects),
        data,
        y,
        columns,
        units,
        rest=lambda theta: (design, theta["sigma2"] * noise),
        correlations={},
        scales=scales,
    )


# The draws of each model's reference, for the seeds 0, 1, ...
DRAWS = {
    lag: [16_000] * 3,
    nugget: [16_000] * 3,
    disease_map: [16_000, 16_000, 48_000],
    thirty: [40_000] * 2,
}


def _by_gibbs(case):
    """Importance sampling is too noisy in the tails of thirty variances."""
    names, loadings, means = [], [], []
    for effect in case.estimator.effects:
        x = case.X[effect.by].to_numpy() if effect.by else None
        names.append(":".join(filter(None, [f"sigma2_{effect.column}", effect.by])))
        loadings.append(
            np.eye(6)[case.X[effect.column]] * (1 if x is None else (x - x.mean())[:, None])
        )
        means.append(case.y.std() / (1 if x is None else x.std()))
    design = np.column_stack([np.ones(len(case.y)), case.X[["a", "b"]]])
    betas, sds, cdfs = samplers.variance_components(
        case.y, design, [COEF_SD] * 3, loadings, [*means, case.y.std()]
    )
    levels = [0.025, 0.5, 0.975]
    found = {
        name: [*np.quantile(draws, levels), draws.std()]
        for name, draws in zip(["intercept", "a", "b"], betas.T, strict=True)
    }
    for name, edges, cdf in zip([*names, "sigma2"], sds, cdfs, strict=True):
        sd = gaussian.moments(np.diff(cdf, prepend=0), edges**2 * edges[0] / edges[1])[1]
        found[name] = [*np.exp(2 * np.interp(levels, cdf, np.log(edges))), sd]
    return found


def errors(model, name, seed, parameters=slice(None)):
    """The worst of the medians and of the outer quantiles, in sds; and of the log evidence."""
    reference = json.loads(STORED.read_text())[f"{name} {seed}"]
    table, expected = model.summary(), reference["parameters"]
    assert set(table.index) == set(expected)
    table = table.loc[parameters]
    known = np.array([expected[name] for name in table.index])
    misses = np.abs(table[["2.5%", "50%", "97.5%"]].to_numpy() - known[:, :3]) / known[:, 3:]
    evidence = abs(model.log_marginal_likelihood_ - reference["log_evidence"])
    return misses[:, 1].max(), misses[:, ::2].max(), evidence


if __name__ == "__main__":
    found = json.loads(STORED.read_text()) if STORED.exists() else {}
    for make, counts in DRAWS.items():
        for seed, count in enumerate(counts):
            if (key := f"{make.__name__} {seed}") not in found:
                entry = importance.posterior(make(seed).problem, count)
                if make is thirty:
                    entry["parameters"] = _by_gibbs(make(seed))
                found[key] = json.loads(
                    json.dumps(entry), parse_float=lambda x: float(f"{float(x):.6g}")
                )
                print(key, "effective size", round(entry["effective_size"]), flush=True)
                lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in found.items())
                STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
