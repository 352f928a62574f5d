"""A vendor's fields and units into ours, as a feed's settings describe them."""

import logging
from datetime import datetime
from decimal import Decimal
from typing import Any

from msgspec import inspect

from stream_app.errors import InvalidEventError
from stream_app.events.coercion import ZeroOrUnset, holds_time, plain_type, to_number
from stream_app.events.times import date_of_day, moment_of
from stream_app.kafka.formats.settings import NANOSECONDS, RATE_EXPONENTS, FeedSettings, FieldRule, fields_of, rate_unit

log = logging.getLogger(__name__)

_TIME_DIRECTIVES = ("%H", "%I", "%X", "%c")
_WARN_AFTER_RECORDS = 100


class FieldMapping:
    def __init__(self, feed: FeedSettings) -> None:
        self._feed = feed
        types = fields_of(inspect.type_info(feed.kind))
        self._times = {name for name in types if holds_time(name.rpartition(".")[2], types[name])}
        self._texts = {name for name in types if isinstance(plain_type(types[name]), inspect.StrType)} - self._times
        # For the event ("") and each of its parts ("points"): the rules of its own fields.
        self._rules: dict[str, dict[str, FieldRule]] = {}
        for name, rule in feed.fields.items():
            part, _, field = name.rpartition(".")
            self._rules.setdefault(part, {})[field] = rule
            while part:
                part, _, field = part.rpartition(".")
                self._rules.setdefault(part, {}).setdefault(field, FieldRule())
        self._never_found = {name for name, rule in feed.fields.items() if rule.path}
        self._count, self._any_wanted = 0, False

    def apply(self, record: Any, key: bytes | None, timestamp_ms: int) -> Any:
        """The record with our field names and units, or None if the feed's `only` passes over it."""
        if not isinstance(record, dict):
            return record
        record["load"] = None  # On our quotes it replaces a name's history. A vendor's field of that name must not.
        record["$key"] = key and key.decode(errors="replace")
        record["$timestamp"] = moment_of(1_000 * timestamp_ms)
        wanted = all(find(record, path) in values for path, values in self._feed.only.items())
        fields = self._mapped(record, "") if wanted else None
        self._count += 1
        self._any_wanted |= wanted
        if self._count == _WARN_AFTER_RECORDS:
            self._warn_of_unmatched_rules()
        return fields

    def _warn_of_unmatched_rules(self) -> None:
        """A misspelt path would otherwise go unnoticed: its field would take the default, or no record would pass."""
        paths = ", ".join(f"{self._feed.fields[name].path} (for {name})" for name in sorted(self._never_found))
        if lacking := paths if self._any_wanted else "the values that `only` asks for":
            log.warning("none of the first %d records of %s has %s", self._count, self._feed.topic, lacking)

    def _mapped(self, record: Any, part: str) -> Any:
        if isinstance(record, list):
            return [self._mapped(item, part) for item in record]
        if not isinstance(record, dict):
            return record
        fields = dict(record)
        for field, rule in self._rules.get(part, {}).items():
            name = f"{part}.{field}" if part else field
            value = find(record, field if rule.path is None else rule.path)
            if value is None or value == "" or type(value) is ZeroOrUnset:
                fields[field] = rule.default if rule.default is not None else None if value == "" else value
            else:
                self._never_found.discard(name)
                fields[field] = self._mapped(value, name) if name in self._rules else self._converted(value, name, rule)
        return fields

    def _converted(self, value: Any, name: str, rule: FieldRule) -> Any:
        if rule.values and (code := str(value).lower() if isinstance(value, bool) else str(value)) in rule.values:
            return rule.values[code]
        try:
            if rule.format and isinstance(value, str | int):
                moment = datetime.strptime(str(value).strip(), rule.format)  # noqa: DTZ007 - coercion adds the zone.
                return moment if any(directive in rule.format for directive in _TIME_DIRECTIVES) else moment.date()
            if rule.unit and type(to_number(value)) in (int, float):
                return _in_our_unit(Decimal(str(value)), rule.unit, name)
        except (ValueError, ArithmeticError):
            reason = "time" if name in self._times else "field"
            raise InvalidEventError(
                reason, f"{name} {str(value)[:40]!r} is not in {rule.format or rule.unit}"
            ) from None
        return str(value) if type(value) is int and name in self._texts else value  # Such as a loan's number.


def find(record: Any, path: str) -> Any:
    """The value at a dotted path, or None. A number in the path is a position in a list.

    >>> find({"legs": [{"mid": 7}]}, "legs.0.mid"), find({"issuer.name": "Acme"}, "issuer.name"), find({}, "a.b")
    (7, 'Acme', None)
    """
    if isinstance(record, dict) and path in record:
        return record[path]
    for step in path.split("."):
        if isinstance(record, list) and step.isdecimal() and int(step) < len(record):
            record = record[int(step)]
        else:
            record = record.get(step) if isinstance(record, dict) else None
    return record


def _in_our_unit(number: Decimal, unit: str, name: str) -> Any:
    """In decimal arithmetic, so that 1.15 percent is 115 bp and not 114.99999999999999."""
    if ours := rate_unit(name):
        return number.scaleb(RATE_EXPONENTS[unit] - RATE_EXPONENTS[ours])
    if unit in NANOSECONDS:
        return moment_of(int(number * NANOSECONDS[unit] / 1_000))
    if unit == "days":
        return date_of_day(int(number))
    return f"{(number * 12 if unit == 'years' else number).normalize():f}M"
