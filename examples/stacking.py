"""
Gradient boosting, with a spatial model on top
==============================================

Boosting learns the curves and interactions. A Durbin model then adds what the neighbours'
sales say, and gives intervals. The data are 25,357 sales in Lucas County, Ohio, which come
with the package. To use a CSV file with the same columns, run
``python examples/stacking.py sales.csv``.
"""

import argparse

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor, StackingRegressor
from sklearn.model_selection import KFold, train_test_split

from sklearn_spatial_bayes import SpatialDurbinINLA
from sklearn_spatial_bayes.datasets import load_house_sales

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", nargs="?", help="other sales, as CSV")
path = parser.parse_args().path
sales = load_house_sales().frame if path is None else pd.read_csv(path)
X = sales[["age", "lotsize", "rooms", "TLA", "beds", "syear", "x", "y"]]
X_train, X_test, y_train, y_test = train_test_split(X, np.log(sales["price"]), random_state=0)

# %%
# The final estimator gets an array: the boosted prediction, then the columns of X. So the
# coordinates are given by their positions from the end.
boosting = HistGradientBoostingRegressor(max_iter=300, random_state=0)
stack = StackingRegressor(
    [("boosting", boosting)],
    final_estimator=SpatialDurbinINLA(coords=[-2, -1]),
    passthrough=True,
    cv=KFold(5, shuffle=True, random_state=0),
).fit(X_train, y_train)

low, high = stack.final_estimator_.predict_interval(stack.transform(X_test)).T
print(f"Held-out R2 of boosting: {stack.named_estimators_['boosting'].score(X_test, y_test):.3f}")
print(f"Held-out R2 of the stack: {stack.score(X_test, y_test):.3f}")
print(f"Its 95% intervals cover {np.mean((low < y_test) & (y_test < high)):.1%}")
