"""Every pair of a spatial model, a family and an effect, against a dense calculation."""

import pickle
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import null_space

from sklearn_spatial_bayes import effects, families
from sklearn_spatial_bayes._inference import plan
from sklearn_spatial_bayes._inference.evidence import sites
from sklearn_spatial_bayes._model.forms import FORMS
from sklearn_spatial_bayes._model.terms import DenseTerm

from .parts import COEF_VARIANCE, EFFECTS, ETA, EYE, FAMILIES, MODELS, REFUSED, TABLE, N, W
from .references import propagation


def _refusal(model, family, effect):
    return REFUSED.get((model, family)) or REFUSED.get((model, effect))


def _triples():
    """Few of them, which between them have every pair."""
    names, found = list(EFFECTS), []
    for (i, model), (j, family) in product(enumerate(MODELS), enumerate(FAMILIES)):
        found.append((model, family, names[(i + j) % len(names)]))
    # A refused triple tests neither of its other pairs.
    fitted = {pair for own in found if not _refusal(*own) for pair in combinations(own, 2)}
    found += [(m, "poisson", e) for m, e in product(MODELS, EFFECTS) if (m, e) not in fitted]
    for model, family in product(MODELS, FAMILIES):
        if (model, family) not in fitted and (model, family) not in REFUSED:
            found.append((model, family, "IID"))
    return found + [("lag", f, e) for f, e in product(FAMILIES, EFFECTS) if (f, e) not in fitted]


def test_the_table_has_every_part():
    assert set(MODELS) == set(FORMS)
    assert {type(own.effect).__name__ for own in EFFECTS.values()} == set(effects.__all__)
    made = (own.estimator()._family() for own in FAMILIES.values())
    assert {type(family).__name__ for family in made} >= set(families.__all__)
    fitted = {pair for own in _triples() for pair in combinations(own, 2)}
    assert len(fitted) == sum(
        len(a) * len(b) for a, b in combinations([MODELS, FAMILIES, EFFECTS], 2)
    )


def _own_covariance(model, term, theta):
    """Of a term with no formula in the table."""
    if isinstance(term, DenseTerm):
        design = term.design(model.data.features)
        return design / term.precision(theta) @ design.T
    free = np.eye(term.size) if term.constraints is None else null_space(term.constraints.toarray())
    loading = term.loading(model.whole_map) @ free
    return loading @ np.linalg.solve(free.T @ term.precision(theta) @ free, loading.T)


def _uncertain(space, model, theta, design, variances):
    """What the column b adds inside the multiplier: a mean, a covariance, and a log evidence."""
    measured, a = TABLE.b.to_numpy(), stats.zscore(TABLE.a.to_numpy())
    spread = np.linalg.inv(EYE - theta.get("lambda_b", 0.0) * W)
    prior = 2.5**2 * measured.var() * (1 + np.outer(a, a)) + theta["sigma2_b"] * spread @ spread.T
    if "b_field" in model.term_of:
        prior += _own_covariance(model, model.term_of["b_field"], theta)
    whole, ties = prior + 0.25 * EYE, model.term_of["measurements of b"]
    constant = stats.multivariate_normal(np.full(N, measured.mean()), whole).logpdf(measured)
    reach = theta["copy of b"] * EYE + theta.get("copy of W_b", 0.0) * W
    mean = -0.25 * reach @ np.linalg.solve(whole, measured - measured.mean())
    for name, k in (("copy of b", -1 - 2 * space.durbin), ("copy of W_b", -1))[: 1 + space.durbin]:
        mean += theta[name] * design[:, k]
        constant += stats.norm.logpdf(theta[name], 0, np.sqrt(COEF_VARIANCE))
        variances[k] = ties.slack**2
    covariance = 0.25 * reach @ np.linalg.solve(whole, prior) @ reach.T
    return mean, covariance, constant - ties.log_evidence


def _dense(space, response, addition, model, theta, y):
    """The log evidence at theta, and the mean of each linear predictor."""
    design = TABLE[["a", "b"]].to_numpy()
    if "half" in addition.columns:
        design = np.column_stack([design, TABLE.half, TABLE.half * TABLE.a])
    design = np.hstack([design, W @ design]) if space.durbin else design
    is_ordered = "cut_2 - cut_1" in theta
    design = design - design.mean(axis=0) if is_ordered else np.column_stack([np.ones(N), design])
    errors = theta.get("sigma2", 1.0) * np.exp(
        2 * theta.get("log_sd_a", 0.0) * (TABLE.a - TABLE.a.mean())
    )
    spread = np.linalg.inv(EYE - theta["rho"] * W) if space.lag else EYE
    variances, (mean, added, constant) = np.full(design.shape[1], COEF_VARIANCE), (0 * ETA, 0, 0)
    if "copy of b" in theta:
        mean, added, constant = _uncertain(space, model, theta, design, variances)
    inside = design * variances @ design.T + added + space.errors(theta, errors.to_numpy())
    mean, covariance = spread @ mean, spread @ inside @ spread.T
    for term in (*model.effects, *model.dense_terms):
        if term.label in ("g", "g:a") and addition.covariance:
            covariance += 0.0 if getattr(term, "place", 0) else addition.covariance(theta)
        elif term.label != "spatial" and not getattr(term, "explains", False):
            covariance += _own_covariance(model, term, theta)
    evidence, means = _given_prior(response, theta, y, mean, covariance)
    return evidence + constant, means + mean


def _given_prior(response, theta, y, mean, covariance):
    """The same, of the linear predictors less their prior mean."""
    if response.in_logs:
        evidence, means = propagation.posterior(covariance, np.log(y) - mean, np.zeros_like, 0.0)
        return evidence - np.log(y).sum(), means
    if response.given is None:
        exact, bound = np.where(y > response.left, y, np.nan) - mean, response.left - mean
        bound = bound[np.isnan(exact)]
        return propagation.posterior(covariance, exact, np.zeros_like, bound, high=bound)

    def log_likelihood(eta):
        given = response.given(eta + mean, theta)
        is_discrete = hasattr(getattr(given, "dist", given), "logpmf")
        return np.fmax(given.logpmf(y) if is_discrete else given.logpdf(y), -1e10)

    return propagation.posterior(covariance, np.full(N, np.nan), log_likelihood, 0 * ETA)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "family", "effect"),
    [
        pytest.param(*own, marks=[pytest.mark.slow] * bool(k % 47))
        for k, own in enumerate(_triples())
    ],
)
def test_parts_combine(name, family, effect, monkeypatch):
    # The check is at one value of the hyperparameters, so a rough integral will do.
    rough = plan.Budget(probes=4, enough=9.0, most_probes=4, nodes=1, can_drop_surrogate=False)
    monkeypatch.setattr(plan, "_budget", lambda engine, tol: rough if engine.n_costly > 1 else None)
    # Fixed points are compared. By default the sweeps stop 0.02 sd short, and an sd may exceed 1.
    monkeypatch.setattr(sites, "TOLERANCE", 0.005)
    space, response, addition = MODELS[name], FAMILIES[family], EFFECTS[effect]
    columns = ["a", "b", *space.options.get("coords", ()), *response.columns, *addition.columns]
    X, y = TABLE[list(dict.fromkeys(columns))], response.draw()
    if effect == "Fixed" and (y % 1 == 0).all():
        # A group with a single value gets a prior of its own, which test_fixed_levels.py checks.
        y[:12] = np.arange(12) // 6
    estimator = response.estimator(
        model=name, effects=[addition.effect], coef_precision=1 / COEF_VARIANCE, **space.options
    )
    if reason := _refusal(name, family, effect):
        with pytest.raises(ValueError, match=reason):
            estimator.fit(X, y)
        return
    posterior = estimator.fit(X, y)._fitted.posterior
    model, point = posterior.model, posterior.nodes.points[np.argmax(posterior.nodes.weights)]
    evidence, means = _dense(space, response, addition, model, model.values_at(point), y)
    z, source = posterior.density.coefficients(point[None]), posterior.engine.conditional(point)
    assert z.log_likelihood[0] == pytest.approx(evidence, abs=0.02)
    found = source.system.predictor(np.arange(N)).of(source.loading) @ np.append(z.mean, 1.0)
    np.testing.assert_allclose(found, means, atol=0.02)

    def answers(own):
        tables = own.summary(), own.impacts(), own.predict_interval(X[:4]), own.integration_.error
        return np.concatenate([*map(np.ravel, tables), [own.loo_, own.dic_]])

    if len(name + family + effect) % 3:
        return  # the rest takes most of the time, and hardly depends on the triple
    expected = answers(estimator)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(answers(pickle.loads(pickle.dumps(estimator))), expected, rtol=1e-5)
