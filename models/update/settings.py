"""The `update` section of the settings."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...common import Section
from ..baseline.settings import BaselineSettings

NamedTerm = str | tuple[str, str]
Method = Literal["stable", "smooth"]
Direction = Literal["increasing", "decreasing", "free"]


class UpdateSettings(Section):
    """How driving is turned into a factor on the baseline premium.

    Examples:
        >>> UpdateSettings(method="smooth", monotone={"share_night": "increasing"}).interactions
        3
    """

    method: Method = "stable"
    """`stable` is the GLM of Henckaerts and Antonio (2022); `smooth` fits shrunk curves."""
    features: tuple[NamedTerm, ...] | None = None
    """Frequency terms in place of the stable ones; a list of two names is a pair. `smooth` may drop some."""
    severity_features: tuple[NamedTerm, ...] | None = None
    """The same for severity. When only `features` is given, there is no severity update."""
    candidates: tuple[str, ...] | None = None
    """Columns that the selection may choose from, in place of the portfolio's telematics columns."""
    totals: tuple[str, ...] = ()
    """Columns that add up over the period, such as miles driven. They are priced per year observed."""
    compositions: dict[str, Annotated[tuple[str, ...], Field(min_length=2)]] = Field(default_factory=dict)
    """Named sets of columns that are parts of one whole. Their log-ratios take the place of the parts."""
    monotone: dict[str, Direction] = Field(default_factory=dict)
    """For `smooth`: the way a feature may move the price. Harsh events and speeding default to increasing."""
    interactions: int = Field(default=3, ge=0, le=6)
    """For `smooth`: the most interactions, of a feature with a rating factor or with another feature."""
    correct_baseline: bool | None = None
    """For `smooth`: whether the factor also takes off noise that the baseline learned while blind to driving.
    By default it does, unless the baseline is your tariff or has your own bands, directions or fairness."""
    pairs: bool = True
    """Whether two driving features may form a term together."""
    max_pair_features: int = Field(default=20, ge=2)
    """For `stable`: with more features than this, only the strongest form pairs."""
    heatmap_components: int = Field(default=2, ge=0, le=10)
    """How many principal components of the speed-acceleration heatmap are candidates."""
    repeats: int = Field(default=100, ge=0)
    """For `stable`: the half-samples on which the LASSO is run; 0 skips the selection."""
    stable_share: float = Field(default=0.9, gt=0.5, le=1)
    """For `stable`: the share of half-samples that must select a term with one sign."""
    near_copy_correlation: float = Field(default=0.8, ge=0.5, le=1)
    """For `stable`: features that correlate more than this pool their selections; 1 turns that off."""
    max_selection_rows: int = Field(default=200_000, ge=1000)
    """A larger portfolio is sampled for the LASSO, and for the report's comparison of methods."""
    trim: float = Field(default=0.001, ge=0, le=0.1)
    """The share of training values at each end that is pulled in to the feature's range."""
    full_share: float = Field(default=1.0, gt=0, le=1)
    """The observed share of a period from which the driving data gets full weight."""
    thin_share: float = Field(default=0.5, ge=0, le=1)
    """The weight below which a policy is flagged as thin data and left out of the fit."""
    bootstrap: int = Field(default=500, ge=100)
    """Resamples of the policyholders behind the intervals of the gains."""
    selection_control: str | None = None
    """The numeric rating factor, such as age, that the selection-effect GLM controls for."""
    labels: dict[str, str] = Field(default_factory=dict)
    """The words shown on pages for a column."""
    higher_is_safer: tuple[str, ...] = ()
    """Features of which a driver may be advised to have more. With `smooth`, more never costs more."""

    @property
    def named_columns(self) -> list[str]:
        """Every column that these settings name."""
        terms = [*(self.features or ()), *(self.severity_features or ()), *self.compositions.values()]
        names = [name for term in terms for name in ((term,) if isinstance(term, str) else term)]
        names += [*(self.candidates or ()), *self.totals, *self.monotone, *self.labels, *self.higher_is_safer]
        return [*names, *filter(None, [self.selection_control])]

    def for_baseline(self, baseline: BaselineSettings) -> Self:
        """These settings with `correct_baseline` decided: what the user fixed in a baseline is no noise.

        Args:
            baseline: The `baseline` section of the settings.

        Returns:
            The settings to fit with.

        Examples:
            >>> UpdateSettings().for_baseline(Settings(baseline={"model": "gam"}).baseline).correct_baseline
            True
        """
        if self.correct_baseline is not None:
            return self
        is_fixed = baseline.bands or baseline.discrimination_free or baseline.frequency.monotone
        return self.model_copy(update={"correct_baseline": baseline.model != "tariff" and not is_fixed})

    @model_validator(mode="after")
    def _directions_can_hold(self) -> Self:
        fixed = {name for name, way in self.monotone.items() if way != "free"}
        if fixed and self.method != "smooth":
            raise ValueError("'monotone' needs 'method: smooth'. The stable method leaves every sign free")
        for whole, parts in self.compositions.items():
            if len(set(parts)) < len(parts):
                raise ValueError(f"the composition '{whole}' lists a column twice")
            if both := sorted(fixed & set(parts)):
                raise ValueError(
                    f"'{both[0]}' is a part of the composition '{whole}', and cannot move without the other "
                    "parts. Take it out of 'monotone' or out of the composition"
                )
        if both := [name for name in self.higher_is_safer if self.monotone.get(name) == "increasing"]:
            raise ValueError(f"'{both[0]}' is 'increasing' in 'monotone', and also in 'higher_is_safer'")
        return self
