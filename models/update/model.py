"""The fitted update: the factor by which driving multiplies a baseline premium."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...common import DataError, listing
from ...features.dictionary import HEATMAP_COLUMNS
from ..baseline.encoding import require_columns
from ..heatmap_components import HeatmapComponents
from .columns import (
    component_scores,
    has_telematics,
    log_ratios,
    numbers,
    observed_share,
    rating_values,
    ratio_name,
    yearly,
)
from .formula import Feature, Formula, FormulaTerm, term_column
from .tables import Frozen, Tables, Values

__all__ = ["Feature", "Formula", "FormulaTerm", "Update", "observed_share", "term_column"]

ResponseName = Literal["frequency", "severity"]


class Update(Frozen):
    """Frequency and severity formulas, and the rule for thin data. `Update()` is the factor 1.

    Attributes:
        features: The measures of driving that it reads, each with its range and centre.
        heatmap: The loadings behind any heatmap components among them.
        frequency: The formula or tables for the number of claims, if any.
        severity: The same for the size of a claim.
        full_share: The observed share of a period from which its driving gets full weight.
        thin_share: The weight below which a period counts as thin data.
        compositions: The named sets of columns whose log-ratios are features.

    Examples:
        >>> Update.model_validate_json(update.model_dump_json()).columns
        ['distance_yearly_km']
    """

    format: Literal[1, 2] = 1
    """2 with tables, totals or compositions, which a reader of format 1 must refuse and not misprice."""
    features: tuple[Feature, ...] = ()
    heatmap: HeatmapComponents | None = None
    frequency: Formula | Tables | None = None
    severity: Formula | Tables | None = None
    full_share: float = 1.0
    thin_share: float = 0.5
    totals: tuple[str, ...] = ()
    """The features that are totals over the period, and are priced per year."""
    compositions: dict[str, tuple[str, ...]] = Field(default_factory=dict)

    @property
    def formulas(self) -> dict[ResponseName, Formula | Tables]:
        responses: tuple[ResponseName, ...] = ("frequency", "severity")
        return {response: formula for response in responses if (formula := getattr(self, response))}

    @property
    def columns(self) -> list[str]:
        """The driving columns it reads, besides `has_telematics` and `observed_share`."""
        direct = [feature.name for feature in self.features if not self.is_component(feature.name)]
        parts = [part for parts in self.compositions.values() for part in parts]
        cells = [*HEATMAP_COLUMNS, "heatmap_stable"] if self.heatmap else []
        return list(dict.fromkeys([*direct, *parts, *cells]))

    @property
    def rating_columns(self) -> list[str]:
        """The policy's own columns that it reads: rating factors, and `exposure` when there are totals."""
        return list(dict.fromkeys([*self.rating_levels, *(["exposure"] if self.totals else [])]))

    @property
    def rating_levels(self) -> dict[str, tuple[str, ...] | None]:
        """The rating factors in the tables, each with its levels, or None for a number."""
        driving = {feature.name for feature in self.features}
        terms = [
            term for each in self.formulas.values() if isinstance(each, Tables) for term in each.all_terms
        ]
        lookups = [lookup for term in terms for lookup in term.lookups]
        return {lookup.column: lookup.levels for lookup in lookups if lookup.column not in driving}

    def is_component(self, name: str) -> bool:
        """Tell a derived feature from a plain column.

        Args:
            name: A feature's name.

        Returns:
            Whether it is worked out from several columns: of the heatmap, or of a composition.

        Examples:
            >>> Update(compositions={"roads": ("km_urban", "km_other")}).is_component("roads:km_urban")
            True
        """
        ratios = (ratio_name(whole, part) for whole, parts in self.compositions.items() for part in parts)
        return (self.heatmap is not None and name in self.heatmap.names) or name in ratios

    def driving_values(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """The value of each feature.

        Args:
            frame: Periods with the update's `columns`.

        Returns:
            An array for each feature, with NaN where it is unknown.

        Examples:
            >>> update.driving_values(pd.DataFrame({"distance_yearly_km": [8000, None]}))
            {'distance_yearly_km': array([8000., nan])}
        """
        if missing := [column for column in self.columns if column not in frame]:
            if "has_telematics" in frame and not has_telematics(frame).any():
                return {feature.name: np.full(len(frame), np.nan) for feature in self.features}
            raise DataError(f"The update needs the column(s) {listing(missing)}. Add them to the input.")
        derived = component_scores(self.heatmap, frame) if self.heatmap else {}
        derived |= log_ratios(frame, self.compositions) | {name: yearly(frame, name) for name in self.totals}
        names = [feature.name for feature in self.features]
        return {name: derived[name] if name in derived else numbers(frame, name) for name in names}

    def values(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """All that `factor_at` needs: the features, and the rating factors in the tables.

        Args:
            frame: Periods with the update's `columns` and `rating_columns`.

        Returns:
            An array for each name. A category is given as its position among the levels.

        Examples:
            >>> list(update.values(periods))
            ['distance_yearly_km']
        """
        levels = self.rating_levels
        require_columns(frame, levels)
        return self.driving_values(frame) | {
            name: rating_values(frame[name], levels[name]) for name in levels
        }

    def centred(self, values: Values) -> dict[str, np.ndarray]:
        """How far each value lies from the typical driver's, on the formula's scale.

        Args:
            values: From `values`.

        Returns:
            An array for each feature. An unknown value gives 0.

        Examples:
            >>> update.centred({"distance_yearly_km": np.array([np.nan])})
            {'distance_yearly_km': array([0.])}
        """
        return {feature.name: feature.centred(values[feature.name]) for feature in self.features}

    def observed(self, frame: pd.DataFrame) -> np.ndarray:
        """The share of each period with usable driving data.

        Args:
            frame: Periods with the update's `columns`.

        Returns:
            Shares from 0 to 1; 0 when no feature is known.

        Examples:
            >>> update.observed(pd.DataFrame({"distance_yearly_km": [8000, None], "observed_share": 0.5}))
            array([0.5, 0. ])
        """
        share = observed_share(frame)
        if not self.features:
            return share
        plain = {each.name for each in self.features}.intersection(self.columns).difference(self.totals)
        doubtful = np.ones(len(frame), dtype=bool)
        if self.heatmap and plain and set(self.columns) <= set(frame):  # components are slow to work out
            doubtful = (share > 0) & np.isnan([numbers(frame, name) for name in plain]).all(axis=0)
        values = self.driving_values(frame if doubtful.all() else frame[doubtful])
        share[doubtful] *= ~np.isnan(list(values.values())).all(axis=0)
        return share

    def credibility(self, frame: pd.DataFrame) -> np.ndarray:
        """The weight of the driving data; the rest of the period is priced at the baseline.

        Args:
            frame: Periods with the update's `columns`.

        Returns:
            The observed share over `full_share`, and at most 1.

        Examples:
            >>> Update(full_share=0.8).credibility(pd.DataFrame({"observed_share": [0.4, 0.9]}))
            array([0.5, 1. ])
        """
        return np.minimum(self.observed(frame) / self.full_share, 1.0)

    def is_thin(self, frame: pd.DataFrame) -> np.ndarray:
        """Find the periods whose device saw too little.

        Args:
            frame: Periods with the update's `columns`.

        Returns:
            True where there is telematics with a credibility below `thin_share`.

        Examples:
            >>> Update().is_thin(pd.DataFrame({"observed_share": [0.1, 0.9]})).tolist()
            [True, False]
        """
        return has_telematics(frame) & (self.credibility(frame) < self.thin_share)

    def factor(self, frame: pd.DataFrame) -> np.ndarray:
        """The technical factor on the premium.

        Args:
            frame: Periods with the update's `columns` and `rating_columns`.

        Returns:
            A factor for each row: shrunk for thin data, exactly 1 without telematics.

        Examples:
            >>> drivers = pd.DataFrame({"distance_yearly_km": 20_000, "observed_share": [1, 0.5, 0]})
            >>> update.factor(drivers).round(2)
            array([1.53, 1.26, 1.  ])
        """
        return self.factor_at(self.values(frame), self.credibility(frame))

    def full_factor(self, frame: pd.DataFrame) -> np.ndarray:
        """The factor before it is shrunk for unobserved time.

        Args:
            frame: As for `factor`.

        Returns:
            A factor for each row; 1 where there is no usable driving data.

        Examples:
            >>> drivers = pd.DataFrame({"distance_yearly_km": 20_000, "observed_share": [1, 0.5, 0]})
            >>> update.full_factor(drivers).round(2)
            array([1.53, 1.53, 1.  ])
        """
        return self.factor_at(self.values(frame), (self.observed(frame) > 0).astype(float))

    def frequency_factor(self, frame: pd.DataFrame) -> np.ndarray:
        """The part of `factor` that applies to the number of claims.

        Args:
            frame: As for `factor`.

        Returns:
            A factor for each row.

        Examples:
            >>> update.frequency_factor(pd.DataFrame({"distance_yearly_km": [20_000]})).round(2)
            array([1.53])
        """
        return self.model_copy(update={"severity": None}).factor(frame)

    def severity_factor(self, frame: pd.DataFrame) -> np.ndarray:
        """The part of `factor` that applies to the size of a claim.

        Args:
            frame: As for `factor`.

        Returns:
            A factor for each row; 1 without a severity formula.

        Examples:
            >>> update.severity_factor(pd.DataFrame({"distance_yearly_km": [20_000]}))
            array([1.])
        """
        return self.factor(frame) / self.frequency_factor(frame)

    def factor_at(self, values: Values, credibility: np.ndarray) -> np.ndarray:
        """The factor at given values, to ask what other driving would cost.

        Args:
            values: From `values`, changed as you like.
            credibility: The weight of the driving in each row.

        Returns:
            A factor for each row.

        Examples:
            >>> update.factor_at({"distance_yearly_km": np.array([5_000, 20_000])}, np.ones(2)).round(2)
            array([0.69, 1.53])
        """
        full = np.prod([each.factor(self.inputs(each, values)) for each in self.formulas.values()], axis=0)
        return 1 + credibility * (full - 1)

    def inputs(self, formula: Formula | Tables, values: Values) -> Values:
        """What the formula and its terms are evaluated on.

        Args:
            formula: One of the update's `formulas`.
            values: From `values`.

        Returns:
            The values as they are for tables, and `centred` for a formula.

        Examples:
            >>> inputs = update.inputs(update.frequency, {"distance_yearly_km": np.array([20_000])})
            >>> update.frequency.factor(inputs).round(2)
            array([1.53])
        """
        return values if isinstance(formula, Tables) else self.centred(values)
