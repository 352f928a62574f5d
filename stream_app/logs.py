"""Logs as JSON lines, without passwords and without floods."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

_REPEAT_AFTER_S = 10

_PASSWORD_IN_URL = re.compile(r"(?<=://)([^/@\s:]*):[^/\s]*@")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return _PASSWORD_IN_URL.sub(r"\1:***@", json.dumps(line))


class _NotTooOften(logging.Filter):
    """In an outage aiokafka logs the same lines many times a second."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        line = (record.pathname, record.lineno)
        if record.name.startswith("aiokafka") and record.created < self._last.get(line, 0) + _REPEAT_AFTER_S:
            return False
        self._last[line] = record.created
        return True


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(_NotTooOften())
    handler.setFormatter(_JsonFormatter())
    # Never DEBUG for libraries: aiokafka would log the SASL password.
    logging.basicConfig(level=logging.INFO if level == "debug" else logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stream_app").setLevel(level.upper())
    logging.captureWarnings(True)
