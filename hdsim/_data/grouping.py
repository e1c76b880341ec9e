"""What a ``cov_type`` knows of the rows: their clusters, units and periods."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._core.arrays import Indices, Mask, is_nested
from .._core.covariances.clusters import Clusters
from .._core.covariances.covariance import Covariance
from .._core.covariances.independent import GroupedModel, Heteroskedastic, ModelBased
from .._core.covariances.serial import Kernel, Serial
from .labels import Labels

HETEROSKEDASTIC = ("HC0", "HC1", "HC2", "HC3")


@dataclass(frozen=True)
class Grouping:
    """A covariance as plain data, for the rows of a data set."""

    cov_type: str
    groups: tuple[Labels, ...] = ()  # the clusters, a panel's units, or the model's own groups
    time: Labels | None = None
    kernel: Kernel | None = None
    use_correction: str | bool = False
    df_correction: bool = True

    def where(self, keep: Mask | Indices) -> Grouping:
        """The grouping of some of the rows."""
        groups = tuple(labels.where(keep) for labels in self.groups)
        return replace(self, groups=groups, time=self.time and self.time.where(keep))

    def keeping_together(self, groups: Labels) -> Grouping:
        """This grouping for a model that ties the rows of each of these groups together."""
        if self.kernel is not None:
            raise ValueError(
                f"cov_type={self.cov_type!r} would part rows of one {groups.name}, which this "
                "model ties together. Use cov_type='cluster', which allows any dependence in it."
            )
        if self.cov_type == "nonrobust":
            return replace(self, groups=(groups,))
        if self.cov_type in HETEROSKEDASTIC:
            return Grouping("cluster", (groups,), use_correction=self.cov_type != "HC0")
        if any(is_nested(groups.codes, way.codes) for way in self.groups):
            return self
        crossing = (way for way in self.groups if not is_nested(way.codes, groups.codes))
        return replace(self, groups=(groups, *crossing))

    def covariance(self, order: Indices) -> Covariance:
        """The core's covariance, for these rows in this order."""
        groups = [labels.codes[order] for labels in self.groups]
        if self.time is not None and self.kernel is not None:
            return Serial(
                self.cov_type,
                self.kernel,
                self.time.codes[order],
                groups[0] if groups else None,
                self.use_correction,
                self.df_correction,
            )
        if groups and self.cov_type == "nonrobust":
            return GroupedModel(groups[0])
        if groups:
            return Clusters(groups, bool(self.use_correction), self.df_correction)
        if self.cov_type in HETEROSKEDASTIC:
            return Heteroskedastic(len(order), HETEROSKEDASTIC.index(self.cov_type))
        return ModelBased(len(order))
