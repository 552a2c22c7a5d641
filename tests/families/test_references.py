"""The families against a long sampler, and against other packages' fits of real data."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import families
from sklearn_spatial_bayes.effects import IID, Field

from ..data import shared
from . import sampled

pytestmark = pytest.mark.filterwarnings("error")


def _prior(name, shift=0.0):
    return stats.lognorm(sampled.LOG_SD, shift, sampled.MEDIANS[name])


FAMILIES = {
    "lognormal": "lognormal",
    "gamma": families.Gamma(_prior("dispersion")),
    "tweedie": families.Tweedie(None, None, _prior("dispersion"), stats.uniform(1.1, 0.8)),
    "beta": families.Beta(_prior("precision")),
    "student_t": families.StudentT(scale_prior=_prior("scale"), df_prior=_prior("df", 2.0)),
    "zero_inflated": families.ZeroInflated("poisson", "a", stats.norm(), stats.norm()),
    "truncated": "poisson",
}


@pytest.mark.slow
@pytest.mark.parametrize("case", sampled.CASES)
def test_against_a_long_sampler(case):
    (family, space), y = case.split(", "), sampled.response(case)
    X, options = pd.DataFrame({"a": sampled.COVARIATE}), {"sigma_prior": _prior("sigma")}
    if space == "lag":
        options["weights"] = sparse.csr_array(sampled.GRAPH)
    else:
        X[["x", "y"]], fixed = sampled.PLACES, stats.uniform(0.999 * sampled.RANGE, 0.001)
        # The sampler's field is exact, and the default mesh leaves some of it to the noise.
        finer = 3 if family == "lognormal" else 2
        field = Field(["x", "y"], scales=1, resolution=finer, range_prior=fixed, **options)
        options = {
            "model": "effects",
            "effects": [field],
            **(options if family == "lognormal" else {}),
        }
    model = ssb.SpatialINLA(family=FAMILIES[family], coef_precision=sampled.COEF_SD**-2, **options)
    if family == "truncated":
        presence = ssb.SpatialLogitINLA(model="effects")
        model = ssb.HurdleRegressor(presence, model).fit(X, np.nan_to_num(y)).amount_
    else:
        model.fit(X, y)
    expected = pd.DataFrame(json.loads(sampled.STORED.read_text())[case], ["mean", "sd", "size"]).T
    assert expected["size"].min() > 500
    found = model.summary().loc[expected.index]
    np.testing.assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.1)
    np.testing.assert_allclose(found["sd"], expected["sd"], rtol=0.1)


def _agrees(model, expected, within=0.3):
    """``expected`` has [estimate, se] for rows of the summary, in their order or by name."""
    medians = model.summary()["50%"]
    rows = medians[list(expected)] if isinstance(expected, dict) else medians[: len(expected)]
    estimate, se = np.transpose(list(expected.values()) if isinstance(expected, dict) else expected)
    np.testing.assert_allclose((rows - estimate) / se, 0, atol=within)


def _peer(name):
    entry = shared("references/peers.json")[name]
    return entry, list(entry.get("coef", {}).values())


def _plain(family, **options):
    return ssb.SpatialINLA(model="effects", family=family, **options)


DEPTH = ["depth_scaled", "depth_scaled2"]


def test_tweedie_and_gamma_on_the_cod():
    cod, (peer, coef) = shared("data/pcod.csv"), _peer("pcod_tweedie_glm_no_year")
    _agrees(_plain("tweedie").fit(cod[DEPTH], cod.density), [*coef, peer["phi"], peer["tweedie_p"]])
    cod, (peer, coef) = cod[cod.density > 0], _peer("pcod_gamma_glm_no_year")
    shape, se = peer["shape"]
    _agrees(_plain("gamma").fit(cod[DEPTH], cod.density), [*coef, [1 / shape, se / shape**2]])


@pytest.mark.slow
def test_hurdle_on_the_cod():
    """sdmTMB's mesh sets how much the field varies, which trades against the intercept."""
    cod, peer = shared("data/pcod.csv"), _peer("pcod_delta_gamma_spatial_finer_mesh")[0]
    field = [Field(["X", "Y"], scales=1)]
    presence = ssb.SpatialLogitINLA(model="effects", effects=field)
    model = ssb.HurdleRegressor(presence, _plain("gamma", effects=field))
    model.fit(cod[[*DEPTH, "X", "Y"]], cod.density)
    _agrees(model.presence_, list(peer["presence"]["coef"].values()), 1.0)
    (level, se), *slopes = peer["positive"]["coef"].values()
    _agrees(model.amount_, dict(zip(DEPTH, slopes, strict=True)), 1.0)
    sd = peer["positive"]["parameters"]["sigma_O"]["estimate"]
    ours = model.amount_.intercept_ + model.marginal("amount:sigma2_field").median() / 2
    assert ours == pytest.approx(level + sd**2 / 2, abs=se)


def test_beta_on_gasoline():
    table, (peer, coef) = shared("data/gasoline_yield.csv"), _peer("gasoline_beta_bias_reduced")
    X = pd.get_dummies(table.batch, prefix="batch", dtype=float).iloc[:, :-1]
    _agrees(
        _plain("beta").fit(X.assign(temp=table.temp), table["yield"]), [*coef, peer["precision"]]
    )


def test_student_t_on_boston():
    table, (peer, coef) = shared("data/boston.csv"), _peer("boston_student_t")
    X = table[["CRIM", "RM", "LSTAT", "DIS", "NOX", "PTRATIO"]]
    X = X.assign(LSTAT=np.log(X.LSTAT), DIS=np.log(X.DIS))
    model = _plain("student_t").fit(X, np.log(table.CMEDV))
    _agrees(model, coef)
    _agrees(model, {"scale": peer["scale"], "df": peer["df"]}, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["zip", "zinb", "hurdle_nb"])
def test_salamanders(name):
    """With 23 sites, a posterior's sites vary more than the likeliest, which moves ``mined``."""
    table, (peer, coef) = shared("data/salamanders.csv"), _peer(f"salamanders_{name}")
    species = [key.removeprefix("spp") for key in peer["coef"] if key.startswith("spp")]
    X = pd.get_dummies(table.spp, dtype=float)[species].assign(site=table.site)
    X.insert(0, "no", 1.0 * (table.mined == "no"))
    counts, zero = "poisson" if name == "zip" else "negative_binomial", peer["zero_coef"].values()
    if name == "hurdle_nb":
        mined = ColumnTransformer([("mined", "passthrough", ["no"])])
        presence = make_pipeline(mined, ssb.SpatialLogitINLA(model="effects"))
        hurdle = ssb.HurdleRegressor(presence, _plain(counts, effects=[IID("site")]))
        model = hurdle.fit(X, table["count"]).amount_
        _agrees(hurdle.presence_[-1], [[-estimate, se] for estimate, se in zero])
    else:
        family = families.ZeroInflated(counts, ["no"])
        model = _plain(family, effects=[IID("site")]).fit(X, table["count"])
        _agrees(model, dict(zip(["zero_intercept", "zero_no"], zero, strict=True)), 0.5)
    _agrees(model, coef[:2], 0.5)
    _agrees(model, dict(zip(species, coef[2:], strict=True)))
