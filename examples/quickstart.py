"""
Quick start
===========

House prices in the census tracts of Boston: the posterior, the impacts, and a score on
tracts that the model has not seen.
"""

from sklearn.model_selection import train_test_split

from sklearn_spatial_bayes import SpatialLagINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts

boston = load_boston_tracts()
X = boston.data[["CRIM", "NOX2", "RM2", "logDIS", "PTRATIO", "logLSTAT"]]
y = boston.target  # the log price; NaN for the 16 tracts where it is censored

model = SpatialLagINLA(weights=boston.weights).fit(X, y)
print("Posterior", model.summary().round(4), sep="\n", end="\n\n")
print("Impacts", model.impacts().round(4), sep="\n", end="\n\n")

# %%
# Hide the price of a quarter of the tracts. They stay on the map, and are predicted from
# their covariates and their neighbours.
_, held_out = train_test_split(X.index, test_size=0.25, random_state=0)
model.fit(X, y.mask(X.index.isin(held_out)))
print(f"Held-out R2: {model.score(X.loc[held_out], y[held_out]):.3f}")
