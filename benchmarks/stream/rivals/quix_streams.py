"""The job in Quix Streams, with its default settings: a closed-form intensity and a bare CUSUM in keyed state."""

import math

from job import JOB, LGD, PERIOD, Stopwatch, cusum
from quixstreams import Application

stopwatch = Stopwatch()


def goes_into_alarm(quote, state) -> bool:
    intensity = math.log1p(quote["spread_bp"] / 1e4 * PERIOD / LGD) / PERIOD
    updated, alarm = cusum(state.get("cusum"), intensity)
    state.set("cusum", updated)
    stopwatch.count(1)
    return alarm


if __name__ == "__main__":
    app = Application(broker_address=JOB.broker, consumer_group=JOB.group, state_dir=JOB.folder, loglevel="WARNING")
    quotes = app.dataframe(app.topic(JOB.quotes_topic))
    quotes.filter(goes_into_alarm, stateful=True).to_topic(app.topic(JOB.alerts_topic))
    app.run()
