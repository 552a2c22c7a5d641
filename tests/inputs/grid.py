"""A map of 15 by 15 unit squares, and a response with rho = 0.6 on its rook graph."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

N = 225
ROW, COLUMN = np.divmod(np.arange(N), 15)
_DOWN, _ACROSS = abs(ROW[:, None] - ROW), abs(COLUMN[:, None] - COLUMN)
ROOK = 1.0 * (_DOWN + _ACROSS == 1)
QUEEN = 1.0 * (np.maximum(_DOWN, _ACROSS) == 1)

_rng = np.random.default_rng(3)
X = pd.DataFrame(_rng.normal(size=(N, 2)), columns=["a", "b"])
SHOCK = 1 + X.a.to_numpy() - 2 * X.b.to_numpy() + _rng.normal(size=N)
Y = np.linalg.solve(np.eye(N) - 0.6 * ROOK / ROOK.sum(axis=1)[:, None], SHOCK)
SQUARES = gpd.GeoDataFrame(X, geometry=shapely.box(COLUMN, ROW, COLUMN + 1, ROW + 1))
