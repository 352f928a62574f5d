"""The probabilities of a downgrade against what followed."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stream_app.arrays import Floats
from stream_app.backtest.scored_days import YEAR_DAYS, DayNumbers, Flags, ScoredDays
from stream_app.detection.outlook import Outlook
from stream_app.downgrade.fit import fit_weights
from stream_app.downgrade.model import INPUTS
from stream_app.downgrade.settings import DowngradeSettings
from stream_app.errors import CannotRunError

PARTS = 5
FEWEST_TO_FIT = 240  # Month ends of each outcome. A downgrade gives twelve.


class Fifth(NamedTuple):
    forecast: float  # The mean.
    observed: float


@dataclass(frozen=True)
class Forecasts:
    """A case for each name and month end of which it is known whether a cut followed."""

    days: DayNumbers
    probabilities: Floats
    inputs: Floats
    rated: Flags
    cut_follows: Flags

    def __len__(self) -> int:
        return len(self.days)

    @property
    def auc(self) -> float | None:
        """The area under the ROC curve: how often a case that a cut follows ranks above one that none does."""
        calm, cut = np.sort(self.probabilities[~self.cut_follows]), self.probabilities[self.cut_follows]
        if not len(calm) or not len(cut):
            return None
        return float((calm.searchsorted(cut, "left") + calm.searchsorted(cut, "right")).mean() / 2 / len(calm))

    @property
    def top_tenth(self) -> float | None:
        """The share of the cases that a cut follows which were among their month's riskiest tenth of names."""
        order = np.lexsort((self.probabilities, self.days))
        months = np.split(self.cut_follows[order], np.diff(self.days[order]).nonzero()[0] + 1)
        found = sum(int(cuts[len(cuts) - len(cuts) // 10 :].sum()) for cuts in months)
        return found / int(self.cut_follows.sum()) if self.cut_follows.any() else None

    @property
    def calibration(self) -> list[Fifth]:
        """By fifth of the forecasts, from the lowest."""
        if len(self) < PARTS:
            return []
        parts = np.split(self.probabilities.argsort(kind="stable"), len(self) * np.arange(1, PARTS) // PARTS)
        return [Fifth(float(self.probabilities[part].mean()), float(self.cut_follows[part].mean())) for part in parts]

    def as_fields(self) -> dict[str, Any]:
        return {"auc": self.auc, "top_tenth": self.top_tenth, "calibration": list(map(list, self.calibration))}

    def fit(self, present: DowngradeSettings, known_by: int | None = None) -> DowngradeSettings:
        """The weights that suit these cases, or only those whose year was over before the day `known_by`."""
        used = np.ones(len(self), np.bool_) if known_by is None else self.days + YEAR_DAYS < known_by
        cut, calm = int(self.cut_follows[used].sum()), int((~self.cut_follows[used]).sum())
        if min(cut, calm) < FEWEST_TO_FIT:
            raise CannotRunError(
                f"the history is too short to fit: a cut follows {cut:,} month ends of a name, and none follows "
                f"{calm:,}. It takes {FEWEST_TO_FIT} of each, which is about {FEWEST_TO_FIT // 12} downgrades"
            )
        return fit_weights(self.inputs[used], self.rated[used], self.cut_follows[used], present)


class ForecastCollector:
    """Takes the names' outlooks at each month end, before it is known which of them can be scored."""

    def __init__(self) -> None:
        self._cases: dict[str, list[tuple[float, ...]]] = defaultdict(list)

    def add(self, day: int, outlooks: Iterable[Outlook]) -> None:
        for name in outlooks:
            probability, _, rating, _ = name.forecast
            self._cases[name.series.entity].append((day, probability, bool(rating), *name.inputs))

    def known(self, names: Mapping[str, ScoredDays]) -> Forecasts:
        """The cases whose outcome is known, by each name's scored days."""
        parts, outcomes = [], []
        for entity, days in names.items():
            cases = np.array(self._cases[entity], float).reshape(-1, 3 + len(INPUTS))
            parts.append(cases[np.isin(cases[:, 0], days.forecast_days)])
            outcomes.append(days.cut_follows(parts[-1][:, 0].astype(np.int64)))
        cases = np.concatenate(parts)
        return Forecasts(cases[:, 0].astype(np.int64), cases[:, 1], cases[:, 3:], cases[:, 2] > 0, np.hstack(outcomes))
