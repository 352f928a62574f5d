"""The job as Faust's tutorial would have it: a record model, a root search and a table write for every quote."""

import math
import sys

import faust
from job import JOB, LGD, PERIOD, Stopwatch, cusum
from scipy.optimize import brentq

PAYMENTS = [(PERIOD * n, math.exp(-0.04 * PERIOD * n)) for n in range(1, 21)]  # Times and discount factors.


class Quote(faust.Record):
    time: str
    entity: str
    group: str
    tenor: str
    spread_bp: float


def contract_value(intensity: float, spread: float) -> float:
    value, survived = 0.0, 1.0
    for time, discount in PAYMENTS:
        survives = math.exp(-intensity * time)
        value += discount * (LGD * (survived - survives) - spread * PERIOD * survives)
        survived = survives
    return value


app = faust.App(
    JOB.group, broker=f"kafka://{JOB.broker}", topic_partitions=JOB.partitions, datadir=JOB.folder, web_enabled=False
)
quotes = app.topic(JOB.quotes_topic, key_type=str, value_type=Quote)
alerts = app.topic(JOB.alerts_topic)
states = app.Table("states")
stopwatch = Stopwatch()


@app.agent(quotes)
async def monitor(stream):
    async for quote in stream:
        intensity = brentq(contract_value, 1e-9, 10, args=(quote.spread_bp / 1e4,))
        states[quote.entity], alarm = cusum(states.get(quote.entity), intensity)
        if alarm:
            await alerts.send(key=quote.entity, value=quote)
        stopwatch.count(1)


if __name__ == "__main__":
    sys.argv[1:] = ["worker", "--without-web"]
    app.main()
