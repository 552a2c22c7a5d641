"""Real data that is installed with the package."""

from importlib import resources

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import Bunch

__all__ = ["load_boston_tracts", "load_house_sales", "load_nc_sids"]


def load_boston_tracts() -> Bunch:
    """Load the 506 census tracts of Boston in 1970, with their contiguity graph.

    The data are those of Harrison and Rubinfeld (1978), as corrected by Gilley and Pace
    (1996) and published under CC0 in the R package spData.

    .. warning::
        The column ``B`` is derived from the share of Black residents, by a formula that
        assumes that segregation raises prices. It is here so that published results can
        be reproduced. Leave it out of any other analysis.

    Returns
    -------
    Bunch
        data : DataFrame of shape (506, 13)
            The covariates as Gómez-Rubio, Bivand and Rue (2021) use them.
        target : Series
            The log of the median house value in thousands of dollars, and NaN for the 16
            tracts where that is censored at 50.
        weights : sparse array of shape (506, 506)
            Binary queen contiguity, in the order of the rows.
        frame : DataFrame
            All the original columns, with ``TOWN``, ``LON``, ``LAT`` and ``CMEDV``.

    Examples
    --------
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> boston.data.shape, int(boston.target.isna().sum())
    ((506, 13), 16)
    """
    folder = resources.files(__name__)
    with (folder / "boston.csv").open() as tracts, (folder / "boston_queen.csv").open() as links:
        frame = pd.read_csv(tracts, dtype={"poltract": str})
        focal, neighbor = pd.read_csv(links).to_numpy().T
    derived = frame.assign(
        NOX2=frame["NOX"] ** 2,
        RM2=frame["RM"] ** 2,
        **{f"log{name}": np.log(frame[name]) for name in ("DIS", "RAD", "LSTAT")},
    )
    names = "CRIM ZN INDUS CHAS NOX2 RM2 AGE logDIS logRAD TAX PTRATIO B logLSTAT"
    return Bunch(
        data=derived[names.split()],
        target=np.log(frame["CMEDV"].where(frame["CMEDV"] < 50)).rename("logCMEDV"),
        weights=sparse.csr_array((np.ones(len(focal)), (focal, neighbor)), (len(frame),) * 2),
        frame=frame,
    )


def load_house_sales() -> Bunch:
    """Load 25,357 sales of single-family houses in Lucas County, Ohio, from 1993 to 1998.

    The records are the county auditor's. They come from the Spatial Econometrics toolbox for
    Matlab, as published under CC0 in the R package spData.

    Returns
    -------
    Bunch
        data : DataFrame of shape (25357, 7)
            ``age`` (in centuries, as of 1999), ``rooms``, ``beds``, ``loglotsize``, ``logTLA``
            and the coordinates ``x`` and ``y``, in metres on the Ohio North State Plane.
        target : Series
            The log of the price in dollars.
        frame : DataFrame
            The same columns before taking logs, with ``price`` and the year of the sale,
            ``syear``. ``lotsize`` and ``TLA``, the total living area, are in square feet.

    Examples
    --------
    >>> from sklearn_spatial_bayes.datasets import load_house_sales
    >>> sales = load_house_sales()
    >>> sales.data.shape, int(sales.frame["price"].max())
    ((25357, 7), 875000)
    """
    with (resources.files(__name__) / "house.csv.gz").open("rb") as sales:
        frame = pd.read_csv(sales, compression="gzip")
    derived = frame.assign(**{f"log{name}": np.log(frame[name]) for name in ("lotsize", "TLA")})
    return Bunch(
        data=derived[["age", "rooms", "beds", "loglotsize", "logTLA", "x", "y"]],
        target=np.log(frame["price"]).rename("logprice"),
        frame=frame,
    )


def load_nc_sids() -> Bunch:
    """Load the sudden infant deaths in the 100 counties of North Carolina, with their graph.

    The data are those of Cressie (1991), as published under CC0 in the R package spData.

    Returns
    -------
    Bunch
        data : DataFrame of shape (100, 3)
            ``BIR74``, the births from 1974 to 1978, and the county's centroid, ``lon`` and
            ``lat``. The index is the county's name.
        target : Series
            ``SID74``, the deaths in those years.
        weights : sparse array of shape (100, 100)
            Binary contiguity, in the order of the rows.
        frame : DataFrame
            Those columns, with the county's code ``FIPSNO``, the non-white births ``NWBIR74``,
            and ``BIR79``, ``SID79`` and ``NWBIR79`` for 1979 to 1984.

    Examples
    --------
    >>> from sklearn_spatial_bayes.datasets import load_nc_sids
    >>> sids = load_nc_sids()
    >>> sids.data.shape, int(sids.target.sum())
    ((100, 3), 667)
    """
    folder = resources.files(__name__)
    with (folder / "nc_sids.csv").open() as counties, (folder / "nc_sids_edges.csv").open() as ids:
        frame, links = pd.read_csv(counties, index_col="NAME"), pd.read_csv(ids)
    focal, neighbor = (pd.Index(frame["FIPSNO"]).get_indexer(links[end]) for end in links)
    return Bunch(
        data=frame[["BIR74", "lon", "lat"]],
        target=frame["SID74"],
        weights=sparse.csr_array((np.ones(len(focal)), (focal, neighbor)), (len(frame),) * 2),
        frame=frame,
    )
