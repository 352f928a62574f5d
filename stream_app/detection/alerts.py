"""From a row to an alert that explains itself."""

import math
from typing import Any

from stream_app.detection.detectors import MODULES
from stream_app.detection.kernel import REPORTS
from stream_app.detection.row import DETECTORS, OUTAGES, SAMPLINGS, Row
from stream_app.events.alert import Alert, AlertKind
from stream_app.events.batch import PricingFlag
from stream_app.events.fields import Model, event_id
from stream_app.events.labels import Series
from stream_app.events.times import date_of_day, day_of, format_time
from stream_app.pricing.pricer import flag_names, model_name

# The model and the flags to show, for each value of a quote's PricingFlag bits.
PRICING: list[tuple[Model, tuple[str, ...]]] = [
    (model_name(bits), flag_names(bits)) for bits in range(2 * max(PricingFlag))
]


def episode_id(kind: str, series: Series, maturity: int, time: int, number: int) -> str:
    return event_id(kind, *_as_of(series, maturity), time, number)


def _as_of(series: Series, maturity: int) -> Series:
    """An episode keeps the maturity that it began under, though the contract may have rolled since."""
    return series._replace(tenor=date_of_day(maturity).isoformat()) if maturity else series


def build_alert(report: int, time: int, series: Series, group: str, row: Row, explanation: str = "") -> Alert:
    kind, opening = REPORTS[report]
    if credit := opening == "raised":
        maturity, began, number = int(row["raised_maturity"]), int(row["raised_at"]), int(row["alarms"])
    else:
        outage = OUTAGES.index(opening)
        maturity, began, number = int(row["outage_maturity"][outage]), int(row["outage_at"][outage]), 0
    episode = episode_id(opening, series, maturity, began, number)
    model, flags = PRICING[row["flags"]]
    return Alert(
        id=episode if kind == opening else event_id(kind, episode),
        episode=episode,
        kind=kind,
        time=format_time(time),
        explanation=explanation or _explain(kind, opening, series, group, row),
        group=group or None,
        spread_bp=float(row["spread_bp"]),
        intensity=float(row["intensity"]),
        model=model,
        flags=flags,
        **_as_of(series, maturity)._asdict(),
        **(_evidence(kind, row) if credit else {}),
    )


def _evidence(kind: AlertKind, row: Row) -> dict[str, Any]:
    return {
        "baseline": _baseline(row),
        "statistic": float(row["statistic"]),
        "threshold": float(row["threshold"]),
        "change_started": format_time(row["started"]) if kind == "raised" else None,
        "own_share": _own_share(row) if kind == "raised" else None,
        "detector": DETECTORS[row["detector"]],
        "parameters": _parameters(row),
    }


def _baseline(row: Row) -> float:
    return math.exp(row["baseline"] - row["offset"])


def _own_share(row: Row) -> float:
    """How much of the rise over the baseline, in logarithms, the peers have not made too."""
    rise = float(row["level"] - row["baseline"])
    return min(max(1 - float(row["group_rise"]) / rise, 0.0), 1.0) if rise > 0 else 1.0


def _parameters(row: Row) -> dict[str, float | str]:
    parameters: dict[str, float | str] = {"sampling": SAMPLINGS[row["sampling"]]}
    if row["since"]:
        parameters["since"] = date_of_day(row["since"]).isoformat()
    return parameters | MODULES[int(row["detector"])].parameters(row)


def _explain(kind: AlertKind, opening: AlertKind, series: Series, group: str, row: Row) -> str:
    name, price = f"{series.entity} {series.tenor}", _basis_points(row["spread_bp"])
    if kind == "silent":
        doubt = f"; its last, {_basis_points(row['held_spread_bp'])}, was never confirmed" if row["held"] else ""
        return (
            f"{name} has had no quote since {date_of_day(day_of(row['seen_at']))}, so it is not being watched{doubt}."
        )
    if kind == "frozen":
        return f"{name} has not moved from {price} for {row['unchanged_days']} quoted days; the feed may be stale."
    if kind == "resumed":
        return f"{name} is no longer {opening}, and is quoted at {price}."
    ratio = row["intensity"] / _baseline(row)
    if kind == "cleared":
        return (
            f"{name} is at {price}, an intensity {ratio:.1f} times its baseline, "
            f"and the evidence for the alarm of {date_of_day(day_of(row['raised_at']))} is gone."
        )
    peers = f"its peers in {group}" if group else "the other names"
    share = f"{_own_share(row):.0%} of the rise is its own, beyond the move of {peers}"
    return (
        f"{name} has {'jumped' if row['jumped'] else 'widened'} to {price}, an intensity {ratio:.1f} times its "
        f"baseline, in a change that began on {date_of_day(day_of(row['started']))}; "
        f"{share if row['group_rise'] else 'with no move of peers to explain it, all of the rise is its own'}."
    )


def _basis_points(spread_bp: float) -> str:
    return f"{spread_bp:,.0f} bp" if spread_bp >= 100 else f"{spread_bp:.3g} bp"
