"""Other ways to write an event's values, such as epoch times and numbers as strings, turned into ours.

A value that cannot be converted is left as it is, so that `decode` says what is wrong with it.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, tzinfo
from decimal import Decimal
from functools import cache, partial
from math import isfinite, isnan
from typing import Any

from msgspec import Struct, inspect

from stream_app.errors import InvalidEventError
from stream_app.events.codec import check_size, decode_json, encode
from stream_app.events.connect import unwrap
from stream_app.events.fields import MAX_RECORD_BYTES, Event, Time
from stream_app.events.times import FIRST_EPOCH_S, LAST_EPOCH_S, SECOND, format_time, moment_of, time_of

Convert = Callable[[Any], Any]

TIME_TYPE = inspect.type_info(Time)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{8}", re.ASCII)
_OUR_TIME = re.compile(r"\d{4}-\d\d-\d\d([Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d))?", re.ASCII)
_ISO_TIME = re.compile(r"(\d{4}-?\d\d-?\d\d[T -]\d\d:?\d\d[\d:.,]*) ?(Z|UTC|GMT|[+-][\d:]+)?(\[[^]]+\])?", re.ASCII)


class ZeroOrUnset(int):
    """A number that its format cannot tell from one that was left out. It is 0 only where the event needs a value."""


def coerce_json(value: bytes, kind: type[Event], max_bytes: int = MAX_RECORD_BYTES) -> bytes:
    """The JSON record, out of any Connect envelope, with the values of `kind`'s fields written in our way.

    >>> from stream_app.events.quote import Quote
    >>> coerce_json(b'{"time": 1718357400000, "entity": "Acme", "spread_bp": "101.5"}', Quote)
    b'{"time":"2024-06-14T09:30:00Z","entity":"Acme","spread_bp":101.5}'
    """
    check_size(value, max_bytes)
    try:
        record = decode_json(value)
    except InvalidEventError:  # The fault may be in an unknown field, which `decode` passes over.
        return value
    return to_json(coercer(kind)(unwrap(record)))


def to_json(fields: Any) -> bytes:
    try:
        return encode(fields)
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidEventError("field", f"a field has a value that no event can hold: {error}") from None


@cache
def coercer(kind: type[Struct], zone: tzinfo | None = None) -> Convert:
    """A function from a decoded record to the fields of `kind` in it. `zone` is that of times without an offset."""
    return _converter(inspect.type_info(kind), "", zone)


def to_number(value: Any) -> Any:
    """An int, a float, or None for an empty string and NaN. What is not a number is given back."""
    if isinstance(value, str):
        if not _NUMBER.fullmatch(text := value.strip()):
            return value if text else None
    elif type(value) not in (float, Decimal):
        return value
    number = float(value)
    return number if isfinite(number) else None if isnan(number) else str(value)


def plain_type(info: inspect.Type) -> inspect.Type:
    """The type of a field's value, without its being optional, and without any description but that of a time."""
    if isinstance(info, inspect.UnionType):
        info = next(member for member in info.types if not isinstance(member, inspect.NoneType))
    return info.type if isinstance(info, inspect.Metadata) and info != TIME_TYPE else info


def holds_time(name: str, info: inspect.Type) -> bool:
    """Whether the field is a moment or a date."""
    return plain_type(info) == TIME_TYPE or isinstance(plain_type(info), inspect.DateType) or name == "maturity"


def _converter(info: inspect.Type, name: str, zone: tzinfo | None) -> Convert:
    match info := plain_type(info):
        case inspect.StructType(fields=fields):
            converters = {field.name: _converter(field.type, field.name, zone) for field in fields}
            return partial(_to_struct, converters, {field.name for field in fields if field.required})
        case inspect.ListType(item_type=item) | inspect.VarTupleType(item_type=item):
            convert = _converter(item, name, zone)
            return lambda value: list(map(convert, value)) if isinstance(value, list) else value
        case inspect.FloatType():
            return to_number
        case inspect.IntType() | inspect.LiteralType(values=(int(), *_)):
            return _to_integer
        case inspect.LiteralType(values=choices):
            return partial(_to_choice, {choice: choice for choice in choices})
        case inspect.BoolType():
            return partial(_to_choice, {"true": True, "false": False})
        case inspect.DateType():
            return partial(_to_date, name, zone)
    if name == "maturity":  # Typed as text, and checked as a time.
        return lambda value: value if _is_our_time(value) else _to_date(name, zone, value)
    return partial(_to_time, name, zone) if info == TIME_TYPE else _unchanged


def _unchanged(value: Any) -> Any:
    return value


def _to_struct(converters: Mapping[str, Convert], required: set[str], record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    fields = {}
    for name, value in record.items():
        if value is None or name not in converters:
            continue
        if type(value) is bytes:  # As JSON it would be base64, which can pass for a name or a number.
            raise InvalidEventError("field", f"{name} is bytes, and its schema does not say that they are a decimal")
        if type(value) is ZeroOrUnset:
            value = 0 if name in required else None
        if value is not None and (value := converters[name](value)) is not None:
            fields[name] = value
    return fields


def _to_integer(value: Any) -> Any:
    number = to_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _to_choice(choices: Mapping[Any, Any], value: Any) -> Any:
    """Avro's and Protobuf's enums cannot have a hyphen, and are in capitals by custom: PAST_DUE for past-due."""
    return choices.get(value.lower().replace("_", "-"), value) if isinstance(value, str) else value


def _is_our_time(value: Any) -> bool:
    return isinstance(value, str) and _OUR_TIME.fullmatch(value) is not None


def _to_time(name: str, zone: tzinfo | None, value: Any) -> Any:
    if _is_our_time(value):
        return value
    moment = _moment(name, value)
    if not isinstance(moment, datetime):
        return moment
    if moment.tzinfo is None and zone is None:
        raise InvalidEventError(
            "time", f"{name} {str(value)[:40]!r} has no offset. Add one, or give the feed a timezone in the settings"
        )
    try:
        return format_time(time_of(moment if moment.tzinfo else moment.replace(tzinfo=zone)))
    except OverflowError as error:
        raise InvalidEventError("time", f"{name} {str(value)[:40]!r}: {error}") from None


def _to_date(name: str, zone: tzinfo | None, value: Any) -> Any:
    moment = _moment(name, value)
    if not isinstance(moment, datetime):
        return moment
    with suppress(OverflowError):
        moment = moment.astimezone(zone) if zone and moment.tzinfo else moment
    return moment.date()


def _moment(name: str, value: Any) -> Any:
    """A date or a datetime, or None for an empty string. Anything else is given back."""
    if type(value) not in (str, int, float, Decimal):
        return value
    if isinstance(value, int) and value >= FIRST_EPOCH_S:
        return _epoch(name, value)
    text = str(value).strip().upper()
    with suppress(ValueError):
        if _DATE.fullmatch(text):
            return date.fromisoformat(text)
        if match := _ISO_TIME.fullmatch(text):
            return datetime.fromisoformat(match[1] + ("Z" if match[2] in ("UTC", "GMT") else match[2] or ""))
    return _epoch(name, Decimal(text)) if _NUMBER.fullmatch(text) else value if text else None


def _epoch(name: str, number: int | Decimal) -> datetime:
    for per_second in (1, 10**3, 10**6, 10**9):
        if FIRST_EPOCH_S * per_second <= number < LAST_EPOCH_S * per_second:
            return moment_of(int(number * SECOND // per_second))
    raise InvalidEventError(
        "time",
        f"{name} {str(number)[:40]} is not an epoch time from 1990 to 2099 in seconds, milliseconds, microseconds or "
        "nanoseconds. A feed's settings can give it a unit or a format",
    )
