"""Events to and from JSON."""

from functools import cache
from typing import Any, TypeVar

import msgspec

from stream_app.errors import InvalidEventError
from stream_app.events.fields import MAX_RECORD_BYTES, Event

E = TypeVar("E", bound=Event)

encode = msgspec.json.Encoder().encode


@cache
def decoder_for(kind: type[Event]) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind)


def decode(value: bytes | None, kind: type[E], max_bytes: int = MAX_RECORD_BYTES) -> E:
    if not value:
        raise InvalidEventError("malformed", "the record is empty")
    if len(value) > max_bytes:
        raise InvalidEventError("too-large", f"the record has {len(value):,} bytes; the limit is {max_bytes:,}")
    try:
        event: E = decoder_for(kind).decode(value)
    except msgspec.ValidationError as error:
        raise InvalidEventError("field", str(error)) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InvalidEventError("malformed", f"not JSON: {error}") from None
    except RecursionError:
        raise InvalidEventError("malformed", "the JSON is nested too deeply") from None
    return event
