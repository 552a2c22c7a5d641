"""Names from the user's table appear as typed, in every display and table."""

import geopandas as gpd
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import plot
from sklearn_spatial_bayes.diagnostics import compare
from sklearn_spatial_bayes.effects import IID

from .inputs.grid import COLUMN, ROOK, ROW, SQUARES, X, Y

NAME = r"_cost_$_in_$ \$"
PLACES, VALUES = np.c_[COLUMN, ROW][:30], np.arange(30.0)


def drawn(figure):
    """The plain texts, as Matplotlib hands them to its renderer."""
    figure.draw_without_rendering()
    texts = [
        text._preprocess_math(text.get_text())
        for text in figure.findobj(Text)
        if text.get_visible()
    ]
    return [text for text, is_formula in texts if not is_formula]


def intervals(index):
    return pd.DataFrame({"mean": np.arange(len(index)), "2.5%": -1, "97.5%": 9}, index)


def pairs(first, second, names):
    return intervals(pd.MultiIndex.from_product([first, second], names=names))


# Each display, and how many times it shows the name.
DISPLAYS = {
    "marginal": (plot.MarginalDisplay(NAME, VALUES, {NAME: VALUES}), 2),
    "joint": (plot.JointDisplay((NAME, NAME), VALUES, VALUES, np.eye(30) / 30), 2),
    "impact": (plot.ImpactDisplay(pairs(["total"], [NAME], None)), 1),
    "groups": (plot.EffectDisplay(intervals(pd.Index([NAME, "b"], name=NAME)), False), 2),
    "series": (plot.EffectDisplay(intervals(pd.Index([NAME, "b"], name=NAME)), True), 2),
    "paths": (plot.EffectDisplay(pairs([1, 2], [NAME, "b"], [NAME, NAME]), True), 3),
    "points": (plot.MapDisplay(PLACES, VALUES, NAME), 1),
    "polygons": (plot.MapDisplay(gpd.GeoSeries(SQUARES.geometry[:30]), VALUES, NAME), 1),
    "surface": (plot.SurfaceDisplay(VALUES, VALUES, np.eye(30), NAME, (NAME, NAME)), 3),
    "line": (plot.SurfaceDisplay(VALUES, None, VALUES, NAME, (NAME,)), 2),
    "search": (plot.SearchDisplay(pd.DataFrame({"params": [{"time": NAME}], "loo": 1}), "loo"), 1),
}


@pytest.mark.parametrize("kind", DISPLAYS)
def test_displays(kind):
    display, count = DISPLAYS[kind]
    figure = display.plot(Figure().subplots()).figure_
    assert sum(text.endswith(NAME) for text in drawn(figure)) == count


def test_checks():
    bins = pd.DataFrame({"label": NAME, "predicted": [0.1, 0.9], "observed": [0.2, 0.8]})
    display = plot.ChecksDisplay(
        VALUES, VALUES, VALUES, plot.PITDisplay(np.ones(5), 30), None, NAME, bins
    )
    assert {NAME, f"Residuals in {NAME}"} <= set(
        drawn(display.plot(Figure().subplots(1, 3)).figure_)
    )


def test_a_style_may_still_hold_a_formula():
    ax = DISPLAYS["marginal"][0].plot(Figure().subplots(), label=r"$\rho$").ax_
    assert ax.get_legend().get_texts()[0].get_text() == r"$\rho$"


def test_with_formulas_turned_off():
    with mpl.rc_context({"text.parse_math": False}):
        assert NAME in drawn(DISPLAYS["marginal"][0].plot(Figure().subplots()).figure_)


def test_groups_in_a_column_called_mean():
    model = ssb.SpatialEffectsINLA(effects=[IID("mean")]).fit(X.assign(mean=ROW), Y)
    assert (
        plot.EffectDisplay.from_estimator(model, "mean", ax=Figure().subplots()).ax_.get_ylabel()
        == "mean"
    )


@pytest.mark.parametrize("name", ["DIC", "observations", "total: b", "W_b"])
def test_columns_named_like_other_rows_of_a_comparison(name):
    lag = ssb.SpatialLagINLA(weights=ROOK).fit(X.rename(columns={"a": name}), Y)
    other = ssb.SpatialLagXINLA(weights=ROOK).fit(X, Y)
    table = compare({"lag": lag, "other": other}, impacts=True, digits=None)
    assert table.index.is_unique and table.loc[name, "other"].notna().all()
    assert table.loc[(f"{name} (column)", "mean"), "lag"] == pytest.approx(lag.coef_[0])
