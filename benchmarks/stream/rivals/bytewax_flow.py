"""The job in Bytewax, with its default settings, which store no state: a closed-form intensity and a bare CUSUM.

It keeps its own offsets, and so also reads the little history that lies before the backlog.
"""

import json
import math

from bytewax import operators as op
from bytewax.connectors.kafka import KafkaSink, KafkaSinkMessage, KafkaSource
from bytewax.dataflow import Dataflow
from bytewax.run import cli_main
from job import JOB, LGD, PERIOD, Stopwatch, cusum

stopwatch = Stopwatch()


def update(state, quote):
    updated, alarm = cusum(state, math.log1p(quote["spread_bp"] / 1e4 * PERIOD / LGD) / PERIOD)
    stopwatch.count(1)
    return updated, [KafkaSinkMessage(quote["entity"], json.dumps(quote))] if alarm else []


if __name__ == "__main__":
    flow = Dataflow("cusum")
    records = op.input("read", flow, KafkaSource([JOB.broker], [JOB.quotes_topic]))
    quotes = op.map("decode", records, lambda record: (record.key.decode(), json.loads(record.value)))
    alerts = op.stateful_flat_map("detect", quotes, update)
    op.output("write", op.key_rm("unkey", alerts), KafkaSink([JOB.broker], JOB.alerts_topic))
    cli_main(flow)
