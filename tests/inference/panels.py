"""Small panels and their dense posteriors, which python -m tests.inference.panels stores."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Fixed

from ..panels import KEYS, panel, split
from ..references import panels as dense

STORED = Path(__file__).with_suffix(".json")
Lag, Error, Combined = ssb.SpatialLagINLA, ssb.SpatialErrorINLA, ssb.SpatialCombinedINLA
Durbin, Slx = ssb.SpatialDurbinINLA, ssb.SpatialLagXINLA
KINDS = "conditional", "reduced_form", "trend"

# The class, the effects, and what sets the case apart.
CASES = {
    "two-way Durbin": (Durbin, ("fixed region", "fixed year"), ""),
    "unbalanced": (Durbin, ("fixed region", "fixed year"), "absent, missing"),
    "error, missing": (Error, ("fixed region",), "missing, ahead"),
    "lag, spillover": (Lag, ("spillover",), "absent, ahead"),
    "error, spillover": (Error, ("spillover",), "missing, ahead"),
    "combined, spillover": (Combined, ("spillover",), "ahead"),
    "ar1": (Lag, ("ar1",), "ahead"),
    "car in time": (Slx, ("car",), "missing, ahead"),
    "dynamic": (Durbin, ("fixed region",), "dynamic, ahead"),
    "dynamic, two-way": (Lag, ("fixed region", "fixed year"), "dynamic"),
    "dynamic, missing": (Lag, ("fixed region",), "dynamic, missing, ahead"),
    "dynamic error": (Error, ("iid",), "dynamic, ahead"),
}
DRAWN = "ar1", "car in time", "combined, spillover", "dynamic, missing"
IMPACTS = {"unbalanced": ["short"], "dynamic": ["short", "long"], "dynamic error": ["long"]}


def case(name):
    """The estimator, the rows to fit, and the reference, which also has the later rows."""
    kind, effects, traits = CASES[name]
    dynamic = "dynamic" in traits
    fitted = 7 if dynamic else 5
    table, graph, _ = panel(10, fitted + 2 * ("ahead" in traits), tau=0.3 * dynamic)
    if "missing" in traits:
        table.loc[[13, 24, 25, 47], "y"] = np.nan
    if "absent" in traits:
        table = table.drop(index=[2, 18, 31, 32])
    table.loc[table.year >= fitted, "y"] = np.nan
    table = table.sample(frac=1, random_state=0)
    prior = {"precision_prior": dense.PRECISION}
    made = {
        "fixed region": Fixed("region"),
        "fixed year": Fixed("year"),
        "iid": IID("region", **prior),
        "spillover": IID("region", spillover=True, **prior),
        "ar1": AR1("year", **prior),
        "car": CAR("region", graph, time="year", **prior),
    }
    model = kind(weights=graph, effects=[made[key] for key in effects], dynamic=dynamic, **KEYS)
    model.set_params(coef_precision=dense.COEF_PRECISION, **prior)
    reference = dense.Panel(
        table,
        graph,
        lag=kind in (Lag, Durbin, Combined),
        error=kind in (Error, Combined),
        durbin=kind in (Durbin, Slx),
        dynamic=dynamic,
        effects=effects,
    )
    return model, split(table[table.year < fitted]), reference


def answers(name):
    reference = case(name)[2]
    summary = reference.summary()
    # Each quantile of a summary, 0.1 lower and higher on the normal scale.
    bands = stats.norm.cdf(stats.norm.ppf([0.025, 0.5, 0.975]) + np.array([[-0.1], [0.1]]))
    found = {
        "summary": summary.to_numpy(),
        "evidence": reference.log_marginal_likelihood,
        "log_cpo": reference.log_cpo(),
        **{kind: reference.predict(kind) for kind in KINDS},
        **({"joint": np.vstack(reference.joint())} if name in DRAWN else {}),
        **{h: reference.impact_quantiles(bands, h == "long") for h in IMPACTS.get(name, ())},
    }
    return {"names": list(summary.index)} | {k: np.round(v, 5).tolist() for k, v in found.items()}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(answers(name))}" for name in CASES)
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
