"""The notifier's metrics. A receiver appears by its name, never by its URL."""

from prometheus_client import Counter, Gauge

EVENTS = Counter(
    "cds_alarm_notifier_events", "Records read, by verdict: news, history, copy, routine or unreadable.", ["verdict"]
)
REQUESTS = Counter("cds_alarm_notifier_requests", "Requests, by outcome: accepted or failed.", ["receiver", "outcome"])
PENDING = Gauge("cds_alarm_notifier_pending_events", "Events that a receiver has yet to accept.", ["receiver"])
DELAY = Gauge("cds_alarm_notifier_delay_seconds", "How long ago Kafka got the oldest of them.", ["receiver"])
RECEIVER_UP = Gauge("cds_alarm_notifier_receiver_up", "0 if the latest request failed.", ["receiver"])
READING = Gauge("cds_alarm_notifier_reading", "1 while the topics have been read to the end and Kafka answers.")
