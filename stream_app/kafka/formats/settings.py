"""The `[formats]` settings."""

from functools import cache
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import inspect
from pydantic import Field, SecretStr, field_validator, model_validator

from stream_app.events.coercion import holds_time, plain_type
from stream_app.events.fields import Event
from stream_app.kafka.topics import INPUTS, Topic
from stream_app.section import Section

RATE_EXPONENTS = {"bp": -4, "percent": -2, "decimal": 0}
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_FRACTIONS = ("recovery", "lgd", "ccf", "pd_12m", "pd_lifetime", "reference_pd_12m", "reference_pd_lifetime")

Constant = str | bool | int | float


@cache
def rate_unit(field: str) -> str | None:
    """The unit that one of our fields is in, if it is a rate."""
    by_suffix = {"bp": "bp", "pct": "percent"}.get(field.rpartition("_")[2])
    return "decimal" if field.rpartition(".")[2] in _FRACTIONS else by_suffix


def fields_of(info: inspect.Type, prefix: str = "") -> dict[str, inspect.Type]:
    """An event's fields and their types. Those of its parts have dotted names, such as `points.rate_pct`."""
    match plain_type(info):
        case inspect.ListType(item_type=item):
            return fields_of(item, prefix)
        case inspect.StructType(fields=fields):
            found: dict[str, inspect.Type] = {}
            for field in fields:
                found |= {prefix + field.name: field.type} | fields_of(field.type, f"{prefix}{field.name}.")
            return found
    return {}


class FieldRule(Section):
    """Where one of our fields is found in a vendor's record. In the settings, a plain string stands for `path`."""

    path: str | None = Field(
        None, description='The vendor\'s field, as `mid`, `issuer.name`, `$key` or `$timestamp`; `""` for none.'
    )
    unit: str | None = Field(
        None, description="`bp`, `percent`, `decimal`; `s`, `ms`, `us`, `ns`, `days` since 1970; `years`, `months`."
    )
    format: str | None = Field(None, description="How a time or a date is written, as `%d/%m/%Y %H:%M`.")
    values: dict[str, Constant] = Field({}, description="Our value for each of the vendor's codes.")
    default: Constant | None = Field(None, description="The value, in our unit, where the record has none.")

    @model_validator(mode="before")
    @classmethod
    def _from_a_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str) else given


class FeedSettings(Section):
    topic: str = Field(pattern=r"^[A-Za-z0-9._-]{1,249}$", description="The vendor's topic. It is only read.")
    holds: str = Field("quotes", description="What its records are, by the name of our topic for them, as `curves`.")
    timezone: str | None = Field(None, description="The zone of its times that have no offset, as `Europe/London`.")
    only: dict[str, list[Constant]] = Field({}, description="Read only records that have one of these values here.")
    fields: dict[str, FieldRule] = Field({}, description="By our name. Other fields are looked for under that name.")

    @property
    def kind(self) -> type[Event]:
        return INPUTS[Topic(self.holds)]

    @field_validator("holds")
    @classmethod
    def _is_an_input(cls, holds: str) -> str:
        if holds not in (names := [topic.value for topic in INPUTS]):
            raise ValueError(f"choose from {', '.join(names)}")
        return holds

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            return name and ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("write a zone such as UTC or Europe/London") from None

    @field_validator("only", mode="before")
    @classmethod
    def _as_lists(cls, only: Any) -> Any:
        if not isinstance(only, dict):
            return only
        return {path: values if isinstance(values, list) else [values] for path, values in only.items()}

    @model_validator(mode="after")
    def _rules_fit_their_fields(self) -> Self:
        known = fields_of(inspect.type_info(self.kind))
        for name, rule in self.fields.items():
            if name not in known:
                raise ValueError(f"{self.holds} have no field {name}. Our name goes on the left: {', '.join(known)}")
            own_name = name.rpartition(".")[2]
            is_time = holds_time(own_name, known[name])
            units = [*NANOSECONDS, "days"] if is_time else list(RATE_EXPONENTS) if rate_unit(name) else []
            units = ["years", "months"] if own_name == "tenor" else units
            if rule.unit and rule.unit not in units:
                raise ValueError(f"the unit of {name} is one of {', '.join(units)}" if units else f"{name} has no unit")
            if rule.format and (rule.unit or not is_time):
                raise ValueError(f"{name} cannot have a format: that is for a time or a date without a unit")
        return self


class FormatsSettings(Section):
    registry_url: str | None = Field(
        None, description="A Schema Registry, for Avro, Protobuf and JSON Schema. Several may be separated by commas."
    )
    registry_username: str | None = Field(None, description="For basic authentication; on Confluent Cloud, an API key.")
    registry_password: SecretStr | None = Field(None, description="Its password or secret.")
    registry_token: SecretStr | None = Field(None, description="A bearer token, in their place.")
    registry_ca_file: Path | None = Field(None, description="Trusted certificates, in place of the system's.")
    registry_cert_file: Path | None = Field(None, description="Our certificate, for mutual TLS.")
    registry_key_file: Path | None = Field(None, description="Its key.")
    avro: tuple[Literal["alerts", "stages"], ...] = Field((), description="Also write these in Avro, to `cds.avro.*`.")
    feeds: dict[str, FeedSettings] = Field({}, description="Vendors' topics, each under a name of your choice.")

    @field_validator("registry_url")
    @classmethod
    def _is_urls(cls, given: str | None) -> str | None:
        urls = [url.strip().rstrip("/") for url in given.split(",")] if given else []
        if not all(url.startswith(("http://", "https://")) and "@" not in url for url in urls):
            raise ValueError("write http://HOST:PORT or https://…, and give credentials in their own settings")
        return ",".join(urls) or None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.avro and not self.registry_url:
            raise ValueError("avro needs registry_url")
        if bool(self.registry_username) != bool(self.registry_password):
            raise ValueError("give both registry_username and registry_password")
        if self.registry_username and self.registry_token:
            raise ValueError("give registry_token or registry_username, not both")
        if self.registry_key_file and not self.registry_cert_file:
            raise ValueError("registry_key_file needs registry_cert_file")
        if len({feed.topic for feed in self.feeds.values()}) < len(self.feeds):
            raise ValueError("two feeds have the same topic")
        return self
