"""An independent normal value for each group."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .._inputs.region_groups import PlaceGrouping, recurring_regions
from .._model.forms import CAR_STRUCTURES
from .._model.terms import Term
from .._model.terms.groups import Groups
from .._storage.kinds import stored
from .._warnings import warn
from ._builder import Builder
from ._effect import Effect

# The label of the effect that has a level for each region.
PER_REGION = "region"


@stored("iid_effect")
@dataclass(frozen=True)
class IID(Effect):
    """An independent normal effect for each group.

    Parameters
    ----------
    column : str, int or list of them, optional
        The column of X that holds the groups. A list makes a group of each combination, as for
        classes within schools; the effect is then called ``"<first>/<second>"``. Without a column,
        each region is a group, with all its rows in a panel, and the effect is called ``"region"``.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance.
    by : str, int or list of them, optional
        A covariate whose slope varies between the groups. It stays a linear covariate, and the
        effect is called ``"<column>:<by>"``. A list gives an independent effect for each.
    spillover : bool, default=False
        Whether the effect is added to ``e``, so that it passes through the multipliers. These
        are the random effects of Elhorst's lag model, and of Kapoor, Kelejian and Prucha's
        error model.
    center : bool, default=True
        Whether the effect multiplies ``by`` less its mean. With ``False`` it multiplies the
        covariate itself, so that the groups' lines meet at its zero.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import IID
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[IID("TOWN")])
    >>> model.fit(boston.frame[["TOWN", "RM"]], boston.target).effect("TOWN").shape
    (92, 5)
    """

    column: str | int | Sequence[str | int] | None = None
    precision_prior: Any = None
    by: str | int | Sequence[str | int] | None = None
    spillover: bool = False
    center: bool = True

    def terms(self, builder: Builder) -> Iterator[Term]:
        table = builder.table
        if self.column is None:
            name, grouping = PER_REGION, self._by_region(builder)
        else:
            name, grouping = builder.groups(self.column, "The IID effect")
        by, name = builder.slope(self.by, name)
        label = builder.label(name, "iid")
        variance = builder.variance(label, by, self.precision_prior)
        yield Groups(
            label=label,
            structure="iid",
            variance=variance,
            grouping=grouping,
            n_levels=table.n if grouping is None else len(builder.groupings[grouping].levels),
            by=by,
            spills=self._spills(builder, grouping),
        )

    def _by_region(self, builder: Builder) -> int | None:
        """The grouping of ``IID()``; None if each row is a group."""
        regions = recurring_regions(builder.location, builder.table)
        if regions is None:
            return None
        if builder.lacks_noise and self.by is None:
            warn(
                "IID() has a value for each row here, not for each region, since 'besag' needs it "
                "as the noise of this response. Use 'bym', which has that noise, and IID() beside "
                "it."
            )
            return None
        if not isinstance(regions, PlaceGrouping):
            return builder.grouping(regions, builder.levels_of(regions), False)
        return builder.book(regions)

    def _spills(self, builder: Builder, grouping: int | None) -> bool:
        form = builder.form
        if not form.lag and form.structure in ("iid", None):
            return False  # there is no multiplier to pass through
        if self.spillover and (grouping is None or self.by is not None):
            raise ValueError(
                "IID(spillover=True) adds one value for each group to e, so it needs a column of "
                "groups, and takes no by=."
            )
        if self.spillover and form.structure in CAR_STRUCTURES:
            raise ValueError(
                "IID(spillover=True) is added to the errors e of a lag or error model, and a CAR "
                "model has none. Drop spillover=True."
            )
        return bool(self.spillover)
