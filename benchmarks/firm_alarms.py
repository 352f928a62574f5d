"""How often the equity of simulated firms raises the default alarm: `python -m benchmarks.firm_alarms`.

Assets follow a geometric Brownian motion, debt grows at the risk-free rate, and equity is Merton's call. The feed sees
the equity value and its realised volatility over the last 252 days, as a data vendor would give it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from stream_app.backtest.alarms import Alarm, alarms_of_alerts
from stream_app.detection.replay import Replay
from stream_app.detection.settings import DetectionSettings
from stream_app.events.alert import Alert
from stream_app.events.batch import batch_quotes
from stream_app.events.firm import Firm
from stream_app.events.labels import Labels
from stream_app.events.quote import Quote
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.settings import PricingSettings
from stream_app.sources.merton import quote_from_firm
from stream_app.sources.settings import SourcesSettings

YEAR = 252
SHOCK_DAY = 2 * YEAR
DATES = np.busday_offset("2020-01-01", np.arange(3 * YEAR))
FIRMS = {"safe": (0.25, 0.2), "average": (0.45, 0.2), "levered": (0.7, 0.15)}  # Debt over assets; asset volatility.


class Market(NamedTuple):
    equity: np.ndarray  # By firm and day, in units of the debt.
    volatility: np.ndarray


def simulate(leverage: float, asset_volatility: float, firms: int, loss: float = 0.0) -> Market:
    """Each firm starts at `leverage`. `loss` is the share of its assets that goes in 60 days, after two years."""
    steps = np.random.default_rng(1).normal(0, asset_volatility / np.sqrt(YEAR), (firms, YEAR + len(DATES)))
    steps[:, YEAR + SHOCK_DAY : YEAR + SHOCK_DAY + 60] += np.log1p(-loss) / 60
    walk = steps.cumsum(axis=1)
    assets = np.exp(walk - walk[:, [YEAR]]) / leverage
    deviation = asset_volatility * np.sqrt(5)
    d1 = np.log(assets) / deviation + deviation / 2
    equity = assets * ndtr(d1) - ndtr(d1 - deviation)
    squares = (np.diff(np.log(equity), prepend=np.log(equity[:, :1])) ** 2).cumsum(axis=1)
    return Market(equity[:, YEAR:], np.sqrt(squares[:, YEAR:] - squares[:, :-YEAR]))


def quotes_of(market: Market, settings: SourcesSettings, **terms) -> list[Quote]:
    return [
        quote_from_firm(
            Firm(
                time=date, entity=str(firm), equity_value=value, equity_volatility_pct=100 * volatility, debt=1, **terms
            ),
            settings,
        )
        for day, date in enumerate(DATES.astype(str).tolist())
        for firm, (value, volatility) in enumerate(
            zip(market.equity[:, day].tolist(), market.volatility[:, day].tolist(), strict=True)
        )
    ]


def alerts_on(quotes: list[Quote]) -> list[Alert]:
    pricer = Pricer(CurveBook(), PricingSettings())
    return Replay(DetectionSettings(), pricer).feed(pricer.price(batch_quotes(quotes, Labels())[0])[0])


def standing(alarms: dict[str, list[Alarm]], firms: int) -> np.ndarray:
    days = DATES.astype(int)
    under = np.zeros((firms, len(days)), bool)
    for firm, episodes in alarms.items():
        for raised, cleared in episodes:
            under[int(firm)] |= (raised <= days) & (days < cleared)
    return under


def main(firms: int = 60) -> None:
    cases = {
        "Merton": (SourcesSettings(), {}),
        "Duffie-Lando, 10% noise": (SourcesSettings(), {"accounting_noise_pct": 10}),
        "Merton, debt due in 1Y": (SourcesSettings(), {"tenor": "1Y"}),
        "Merton, floor 0.01%": (SourcesSettings(intensity_floor_pct=0.01), {}),
    }
    print("firm | model | alarms a year | with equity within 20% of its high | time under alarm | caught | frozen")
    for kind, (leverage, volatility) in FIRMS.items():
        calm, shocked = (simulate(leverage, volatility, firms, loss) for loss in (0, 0.5))
        near_high = calm.equity > 0.8 * np.maximum.accumulate(calm.equity, axis=1)
        for case, (settings, terms) in cases.items():
            alerts = alerts_on(quotes_of(calm, settings, **terms))
            under = standing(alarms_of_alerts(alerts), firms)
            raised = np.diff(under, prepend=False) & under
            caught = standing(alarms_of_alerts(alerts_on(quotes_of(shocked, settings, **terms))), firms)[
                :, SHOCK_DAY + 120
            ]
            years = raised.size / YEAR
            print(
                f"{kind} | {case} | {raised.sum() / years:.2f} | {(raised & near_high).sum() / years:.2f} | "
                f"{under.mean():.0%} | {caught.mean():.0%} | {sum(alert.kind == 'frozen' for alert in alerts)}"
            )


if __name__ == "__main__":
    main()
