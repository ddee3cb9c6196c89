"""What designing a product found out, as small records that a report draws without computing."""

from pydantic import Field

from ..update.results import Split
from ..update.tables import Frozen
from .book import Earnings
from .design import Design
from .settings import Losses, Objective


class Point(Frozen):
    """The best scale for one objective and floor. It has no scale when the floor cannot be met."""

    objective: Objective
    floor: float | None
    scale: float | None
    earnings: Earnings | None


class Frontier(Frozen):
    limits: Design
    """With the scale that redistributes."""
    elasticity: float | None
    """None stands for the column of elasticities."""
    points: list[Point]


class Option(Point):
    """A candidate product under the limits of the settings."""

    attainable: float | None = None
    """For a floor that cannot be met, the most that any scale reaches."""
    other_losses_scale: float | None = None
    """The scale that the other kind of losses would have led to."""


class Check(Frozen):
    """The chosen design beside the baseline, on one set of rows and one kind of losses."""

    split: Split
    losses: Losses
    baseline: Earnings
    design: Earnings


class Spread(Frozen):
    """How one design treats the policies (the paper's Table 10)."""

    design: Design
    median_factor: float
    mean_factor: float
    pay_less: float
    pay_more: float
    at_discount_limit: float
    at_surcharge_limit: float
    earnings: Earnings


class Group(Frozen):
    """How the price moves for the policies that share one value, or band, of a variable."""

    variable: str
    level: str
    policies: int
    baseline_premium: float
    premium: float
    pay_less: float
    pay_more: float

    @property
    def change(self) -> float:
        return self.premium / self.baseline_premium - 1


class ProductResult(Frozen):
    """Without `options` there was nothing to design, and `design` changes nothing."""

    design: Design = Design()
    objective: Objective = "redistribute"
    """That of `design`: redistribution when the wanted floor cannot be met."""
    infeasible: str | None = None
    losses: Losses = "expected"
    elasticity: float | str = 0.0
    is_churn_assumed: bool = False
    policies: int = 0
    mean_premium: float = 0.0
    baseline: Earnings | None = None
    options: list[Option] = Field(default_factory=list)
    checks: list[Check] = Field(default_factory=list)
    chosen: Spread | None = None
    by_limit: list[Spread] = Field(default_factory=list)
    frontiers: list[Frontier] = Field(default_factory=list)
    groups: list[Group] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)
