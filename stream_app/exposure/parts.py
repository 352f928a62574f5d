"""An SA-CCR exposure as rows that a validator can add up: by netting set, by hedging set, or by trade."""

from typing import Literal

from msgspec import structs

from stream_app.events.exposure import CapRule
from stream_app.events.netting_set import NettingSet
from stream_app.exposure.saccr import maturity_factor, working_of

Breakdown = Literal["netting-set", "hedging-set", "trade"]


def parts_of(netting_set: NettingSet, cap: CapRule, by: Breakdown) -> list[dict[str, object]]:
    """All figures are those of the calculation that applies, which is the unmargined one where the cap binds."""
    working = working_of(netting_set, cap)
    exposure, applied = working.exposure, working.applied
    if by == "netting-set":
        return [
            structs.asdict(exposure)
            | {
                "market_value": working.market_value,
                "collateral": applied.collateral,
                "add_on": applied.add_on,
                "ead_margined": working.margined.ead if working.margined else None,
                "ead_unmargined": working.unmargined.ead,
            }
        ]
    heading: dict[str, object] = {"time": exposure.time, "entity": exposure.entity, "netting_set": exposure.netting_set}
    if by == "hedging-set":
        return [
            heading | {"asset_class": hedging_set.asset_class, "hedging_set": hedging_set.title, "add_on": add_on}
            for hedging_set, add_on in applied.add_ons.items()
        ]
    return [
        heading
        | {
            "trade": number,
            "asset_class": position.hedging_set.asset_class,
            "hedging_set": position.hedging_set.title,
            "risk": position.risk,
            "adjusted_notional": position.adjusted_notional,
            "delta": float(position.delta),
            "maturity_factor": (horizon := maturity_factor(position, applied.margin)),
            "supervisory_factor": position.factor,
            "add_on": position.add_on * horizon,
        }
        for number, position in enumerate(working.positions, 1)
    ]
