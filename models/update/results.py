"""What fitting an update found out, as small records that a report draws without computing."""

from typing import Literal

from pydantic import Field

from .model import ResponseName, Update
from .settings import Method
from .tables import Frozen

Split = Literal["train", "test"]
Contender = Literal["charged", "stable", "smooth", "xgboost"]


class TermShare(Frozen):
    """How often the LASSO gave a term each sign, and its sign in the one-standard-error fit."""

    features: tuple[str, ...]
    positive: float
    negative: float
    one_standard_error: int
    is_stable: bool = False
    stands_for: tuple[str, ...] = ()
    pooled_share: float | None = None
    """For a feature that is stable only together with the near-copies it `stands_for`, their joint share."""

    @property
    def share(self) -> float:
        return self.positive + self.negative

    @property
    def is_ever_chosen(self) -> bool:
        return self.share > 0 or self.one_standard_error != 0


class Stability(Frozen):
    repeats: int
    rows: int
    candidates: int
    stable_share: float
    terms: list[TermShare]
    """Those chosen at least once, the most often chosen first."""

    @property
    def stable(self) -> list[tuple[str, ...]]:
        return [term.features for term in self.terms if term.is_stable]


class Estimate(Frozen):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float


class Ranked(Frozen):
    """How well one model orders the risks."""

    gini: float
    lorenz: list[float]
    """The share of claims at evenly spaced shares of exposure from 0 to 1."""
    quintiles: list[float]
    slope: float


class TermGain(Frozen):
    features: tuple[str, ...]
    """Empty for the update that only corrects the overall level."""
    gain: Estimate


class Worth(Frozen):
    """The baseline and the update side by side, on policies with telematics."""

    response: ResponseName
    split: Split
    rows: int
    claims: float
    baseline_deviance: float
    updated_deviance: float
    baseline_balance: float
    updated_balance: float
    """Observed over predicted."""
    baseline: Ranked
    updated: Ranked
    deviance_gain: Estimate
    """The fall in deviance, as a share of the baseline's."""
    gini_gain: Estimate
    slope_gain: Estimate
    term_gains: list[TermGain]


class Gain(Frozen):
    """One factor on the baseline's claim frequency, on the test policies with telematics."""

    name: Contender
    deviance: float
    deviance_gain: Estimate
    gini: float


class RateTest(Frozen):
    """Claim frequency without a device over that with one."""

    claims_without: int
    exposure_without: float
    claims_with: int
    exposure_with: float
    ratio: Estimate
    p_value: float


class Coefficient(Frozen):
    name: str
    estimate: float
    std_error: float
    p_value: float


class SelectionEffect(Frozen):
    control: str
    control_low: float
    control_high: float
    test: RateTest
    with_interaction: list[Coefficient]
    without_interaction: list[Coefficient]


class UpdateResult(Frozen):
    model: Update = Update()
    method: Method = "stable"
    rating_factors: list[str] = Field(default_factory=list)
    """Those that the smooth method controlled for."""
    signs: dict[str, int] = Field(default_factory=dict)
    """1 for a feature that the smooth method let only raise the price, and -1 for only lower it."""
    named: bool = False
    """Whether the user named the frequency terms."""
    telematics_rows: int = 0
    thin_rows: int = 0
    fitted_rows: int = 0
    candidates: list[str] = Field(default_factory=list)
    stability: dict[ResponseName, Stability] = Field(default_factory=dict)
    worth: list[Worth] = Field(default_factory=list)
    selection_effect: SelectionEffect | None = None
    undeclared_totals: list[str] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)

    def worth_of(self, response: ResponseName, split: Split) -> Worth | None:
        return next(
            (worth for worth in self.worth if (worth.response, worth.split) == (response, split)), None
        )
