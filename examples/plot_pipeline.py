"""
A pipeline, tuned by cross-validation
=====================================

House sales in Baltimore, as a GeoDataFrame. The geometry goes around the preprocessing,
and ``GridSearchCV`` chooses the number of neighbours.
"""

import geopandas as gpd
import libpysal
import matplotlib.pyplot as plt
import numpy as np
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from sklearn_spatial_bayes import SpatialLagINLA, make_spatial_pipeline
from sklearn_spatial_bayes.model_selection import log_predictive_score
from sklearn_spatial_bayes.plot import ChecksDisplay

sales = gpd.read_file(libpysal.examples.get_path("baltim.shp"))
X, y = sales[["SQFT", "LOTSZ", "NBATH", "AGE", "BMENT", "geometry"]], np.sqrt(sales["PRICE"])

preprocess = make_column_transformer(
    (StandardScaler(), ["SQFT", "LOTSZ", "NBATH"]),
    (SplineTransformer(n_knots=3, include_bias=False), ["AGE"]),
    (OneHotEncoder(drop="first"), ["BMENT"]),
)
search = GridSearchCV(
    make_spatial_pipeline(preprocess, SpatialLagINLA()),
    {"spatiallaginla__n_neighbors": [2, 5, 10, 20]},
    scoring=log_predictive_score,
    cv=KFold(5, shuffle=True, random_state=0),
).fit(X, y)
print(search.best_params_, search.cv_results_["mean_test_score"].round(3))

# %%
# The usual checks. On the fitted rows they are leave-one-out.
ChecksDisplay.from_estimator(search, X, y)
plt.show()
