"""Formulas against columns made by hand."""

import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.preprocessing import Formula

from .data import simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STATEFUL = "bs(age, df=4) + scale(area) + poly(rooms, 2) + kind + C(rooms > 3)"


@pytest.fixture
def X():
    rng = np.random.default_rng(0)
    columns = {
        "age": rng.uniform(0, 50, 60),
        "area": rng.uniform(30, 200, 60),
        "kind": np.tile(["semi", "flat", "villa"], 20),
        "rooms": np.arange(60) % 4 + 2,
    }
    return pd.DataFrame(columns, np.arange(60)[::-1] + 100)


def test_columns_are_those_made_by_hand(X):
    before = X.copy()
    made = Formula("np.log(area) + I(age**2) + age * kind + C(rooms)").fit_transform(X)
    dummies = {f"kind[{k}]": X.kind == k for k in ("semi", "villa")}
    expected = {
        "np.log(area)": np.log(X.area),
        "I(age ** 2)": X.age**2,
        "age": X.age,
        **dummies,
        **{f"rooms[{k}]": X.rooms == k for k in (3, 4, 5)},
        **{f"age:{name}": X.age * dummy for name, dummy in dummies.items()},
    }
    pd.testing.assert_frame_equal(made, pd.DataFrame(expected).astype(float))
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        (". - area - rooms", ["age", "kind[semi]", "kind[villa]"]),
        ("kind - 1", ["kind[flat]", "kind[semi]", "kind[villa]"]),
        ("C(kind, contr.treatment('semi'))", ["kind[flat]", "kind[villa]"]),
        ("I(kind == 'flat') + age.clip(5)", ["I(kind == 'flat')", "age.clip(5)"]),
    ],
)
def test_names(X, formula, names):
    fitted = Formula(formula).fit(X)
    assert list(fitted.get_feature_names_out()) == list(fitted.transform(X)) == names


def test_levels_and_knots_are_those_of_the_fit_also_after_pickling(X):
    fitted = Formula(STATEFUL).fit(X)
    whole, stored = fitted.transform(X), pickle.dumps(fitted)
    assert b"formulaic" not in stored and fitted.levels_["kind"] == ["flat", "semi", "villa"]
    for formula in (fitted, pickle.loads(stored), clone(fitted).fit(X)):
        pd.testing.assert_frame_equal(formula.transform(X.iloc[[2]]), whole.iloc[[2]])


def test_other_tables(X):
    whole = Formula(STATEFUL).fit_transform(X).reset_index(drop=True)
    polars = pl.DataFrame(X.to_dict("list"))
    for other in (polars, polars.to_arrow(), X.reset_index(drop=True).convert_dtypes()):
        pd.testing.assert_frame_equal(Formula(STATEFUL).fit_transform(other), whole)
    assert list(Formula("x0 + x2").fit_transform(X.to_numpy())) == ["x0", "x2[semi]", "x2[villa]"]
    spaced = Formula("np.log(`floor area`)").fit_transform(X.rename(columns={"area": "floor area"}))
    np.testing.assert_allclose(spaced.iloc[:, 0], np.log(X.area))


def test_categories_keep_their_order_and_a_gap_is_a_level(X):
    kind = pd.Categorical(X.kind.mask(X.rooms == 2), ["villa", "unused", "semi", "flat"])
    made = Formula("kind").fit_transform(X.assign(kind=kind))
    assert list(made) == ["kind[semi]", "kind[flat]", "kind[missing]"]
    np.testing.assert_array_equal(made["kind[missing]"], X.rooms == 2)


def test_a_respelt_level_is_no_new_one(X):
    fitted = Formula("kind").fit(X)
    with pytest.warns(UserWarning, match="taken for the same"):
        assert fitted.transform(X.assign(kind=X.kind.str.upper())).equals(fitted.transform(X))


def test_powers_of_integers_do_not_overflow(X):
    made = Formula("I(rooms**9)").fit_transform(X.astype({"rooms": np.int8}))
    assert made.to_numpy().max() == 5**9


def test_in_a_pipeline_the_places_pass(X):
    data = simulate()
    X = X.assign(east=data.points[:, 0], north=data.points[:, 1])
    model = ssb.SpatialLagINLA(coords=["east", "north"])
    pipeline = ssb.make_spatial_pipeline(Formula("np.log(area) + kind"), model).fit(X, data.y)
    by_hand = X[["east", "north"]].assign(
        a=np.log(X.area), b=1.0 * (X.kind == "semi"), c=1.0 * (X.kind == "villa")
    )
    expected = clone(model).fit(by_hand, data.y)
    np.testing.assert_allclose(pipeline.summary(), expected.summary(), atol=1e-8)
    assert list(pipeline.summary().index[1:4]) == ["np.log(area)", "kind[semi]", "kind[villa]"]
    reopened = pickle.loads(pickle.dumps(pipeline))
    np.testing.assert_allclose(reopened.predict(X[:2]), expected.predict(by_hand[:2]))
    with pytest.raises(ValueError, match=r"names 'east'.*copy it under another name"):
        ssb.make_spatial_pipeline(Formula("age + east"), model).fit(X, data.y)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("area ~ age", "response on the left"),
        ("age + (1 | kind)", "cannot be read|has parts"),
        ("age | kind", "has parts"),
        ("age +", "cannot be read"),
        (["age"], "must be text"),
        ("np.log(aera)", "names 'aera', which X lacks"),
        ("np.log(kind)", "cannot be evaluated"),
        ("np.log(rooms - 2)", r"NaN or infinite \(15 rows, first: 159\)"),
        ("I(gaps > 3)", "NaN in column 'gaps'"),
        ("price", "numbers saved as text"),
    ],
)
def test_refusals_leave_it_unfitted(X, formula, message):
    X = X.assign(gaps=X.age.mask(X.rooms == 2), price=X.area.map("${:.0f}".format))
    with pytest.raises(ValueError, match=message):
        (refused := Formula(formula)).fit(X)
    with pytest.raises(NotFittedError):
        refused.transform(X)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("change", [{"kind": "barn"}, {"kind": None}, {"rooms": 9}])
def test_an_unseen_level_is_refused(X, change):
    with pytest.raises(ValueError, match="did not see at fit"):
        Formula("kind + C(rooms)").fit(X).transform(X.assign(**change))


def test_without_the_extra(X, monkeypatch):
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match=r"\[formula\]"):
        Formula("age").fit(X)
