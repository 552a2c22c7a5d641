"""``center=``, lists in ``by=``, and ``IID()`` where a region has several rows."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR, IID, Field

pytestmark = pytest.mark.filterwarnings("error")

Effects, Lag = ssb.SpatialEffectsINLA, ssb.SpatialLagINLA
_rng = np.random.default_rng(0)
ID, YEAR = np.tile(np.arange(16), 5), np.repeat(np.arange(5), 16)
EAST, NORTH = 1.0 * (ID % 4), 1.0 * (ID // 4)
ROOK = 1.0 * (abs(EAST[:16, None] - EAST[:16]) + abs(NORTH[:16, None] - NORTH[:16]) == 1)
X = pd.DataFrame({"id": ID, "a": _rng.uniform(1, 5, 80), "b": _rng.normal(size=80)})
NOISE = 0.5 * _rng.normal(size=80)
FANNED = (1 + 0.5 * _rng.normal(size=16))[ID] * X.a + NOISE
PANEL, Y = X.assign(year=YEAR), X.a + 2 * _rng.normal(size=16)[ID] + NOISE


def test_uncentred_slopes_match_the_dense_solution():
    """The priors pin both variances at 0.25, and leave the coefficients free."""
    pinned = stats.gamma(1e6, scale=4e-6)
    effect = IID("id", pinned, by="a", center=False)
    model = Effects(effects=[effect], precision_prior=pinned, coef_precision=1e-8).fit(X, FANNED)
    design = np.column_stack([np.ones(80), X.a, X.b, np.eye(16)[ID] * X[["a"]].to_numpy()])
    mean = np.linalg.solve(design.T @ design + np.diag([0] * 3 + [1] * 16), design.T @ FANNED)
    reopened = pickle.loads(pickle.dumps(model))
    assert reopened.effects[0].center is False
    assert_allclose(reopened.effect("id:a")["mean"], mean[3:], atol=1e-3)
    assert_allclose(reopened.local_coef(X)["a"]["mean"], mean[1] + mean[3:][ID], atol=1e-3)
    assert_allclose(reopened.predict(X.assign(a=0.0, b=0.0)), mean[0], atol=1e-3)


def assembled(effects):
    table = X.assign(east=EAST, north=NORTH)
    return Effects(effects=effects)._assemble(table, FANNED, None)[0].effects


@pytest.mark.parametrize(
    ("kind", "first"), [(IID, ["id"]), (CAR, ["id", ROOK]), (Field, [["east", "north"]])]
)
@pytest.mark.parametrize("center", [True, False])
def test_a_list_is_an_effect_for_each_covariate(kind, first, center):
    together = assembled([kind(*first, by=["a", 2], center=center)])
    apart = assembled([kind(*first, by=name, center=center) for name in "ab"])
    assert [(t.label, t.by) for t in together] == [(t.label, t.by) for t in apart]
    assert_allclose([t.by.centre for t in together], center * X[["a", "b"]].mean())


@pytest.mark.parametrize("options", [{"by": []}, {"by": ["a", 1]}, {"by": "a", "center": "no"}])
def test_bad_slopes_are_refused(options):
    with pytest.raises(ValueError, match=f"^{list(options)[-1]} must"):
        assembled([IID("id", **options)])


SQUARES = gpd.GeoDataFrame(PANEL, geometry=shapely.box(EAST, NORTH, EAST + 1, NORTH + 1))
POINTS, NEAR = PANEL.assign(east=EAST, north=NORTH), {"coords": ["east", "north"], "n_neighbors": 3}
IN_TIME = {"time": "year", "durbin": ["a"]}


@pytest.mark.parametrize(
    ("table", "options", "effect"),
    [
        (PANEL, {"weights": ROOK, "region": "id", **IN_TIME}, {}),
        (PANEL, {"weights": ROOK, "region": "id", **IN_TIME}, {"by": "a"}),
        (PANEL.set_index(["id", "year"]), {"weights": ROOK, **IN_TIME}, {}),
        (POINTS, {**NEAR, **IN_TIME}, {}),
        (SQUARES, {"weights": "rook", **IN_TIME}, {}),
        (PANEL, {"region": "id"}, {}),
    ],
)
def test_iid_with_no_column_has_a_value_for_each_region(table, options, effect):
    kind = ssb.SpatialLagXINLA if "time" in options else Effects
    named = kind(**options, effects=[IID("id", **effect)]).fit(table, Y.to_numpy())
    # Then the rows are known only by their places.
    dropped = ["id"] if "id" in table and "region" not in options else []
    model = kind(**options, effects=[IID(**effect)]).fit(table.drop(columns=dropped), Y.to_numpy())
    model, suffix = pickle.loads(pickle.dumps(model)), ":a" if effect else ""
    assert_allclose(model.effect(f"region{suffix}"), named.effect(f"id{suffix}"), atol=1e-6)
    later = table.iloc[15::-1].assign(a=3.0)
    later = later.assign(year=5) if "year" in later else later.rename({0: 5}, level="year")
    expected = named.predict(later, return_std=True)
    assert_allclose(model.predict(later.drop(columns=dropped), True), expected, atol=1e-6)


def test_new_places_get_the_whole_variance():
    table = POINTS.drop(columns="id")
    model = ssb.SpatialLagXINLA(**NEAR, **IN_TIME, effects=[IID()]).fit(table, Y)
    later = table[:16].assign(year=5)
    known, new = (
        model.predict(rows, True)[1] for rows in (later, later.assign(east=EAST[:16] + 0.5))
    )
    variance = model.summary()["mean"].filter(like="sigma2").sum()
    assert known.max() < 1 and (new**2 > 0.95 * variance).all()


def test_besag_keeps_the_noise_that_it_needs():
    model = ssb.SpatialCARINLA(
        structure="besag", weights=ROOK, region="id", time="year", effects=[IID()]
    )
    with pytest.warns(UserWarning, match="a value for each row here.*Use 'bym'"):
        assert model._assemble(PANEL, Y, None)[0].effects[0].size == 80
