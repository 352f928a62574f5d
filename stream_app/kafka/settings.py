"""How to reach Kafka."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, StringConstraints, field_validator, model_validator

from stream_app.kafka.topics import Topic
from stream_app.section import Section

_WITH_PASSWORD = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


class OAuthSettings(Section):
    token_url: str = Field(description="The identity provider's token endpoint: https://, unless it is on loopback.")
    client_id: str = Field(min_length=1, description="This service's id there.")
    client_secret: SecretStr = Field(description="Its secret.")
    scope: str | None = Field(None, description="The scopes to ask for, separated by spaces.")
    audience: str | None = Field(None, description="For providers that want to be told the token's audience.")
    ca_file: Path | None = Field(None, description="Certificates to trust for `token_url`, in place of the system's.")
    extensions: dict[
        Annotated[str, StringConstraints(pattern=r"^[A-Za-z]+$")],
        Annotated[str, StringConstraints(pattern=r"^[ -~]+$")],
    ] = Field({}, description="SASL extensions, such as Confluent Cloud's `logicalCluster`.")

    @field_validator("token_url")
    @classmethod
    def _keeps_the_secret(cls, url: str) -> str:
        parts = urlsplit(url)
        local = parts.scheme == "http" and parts.hostname in ("127.0.0.1", "::1", "localhost")
        if not (parts.hostname and (parts.scheme == "https" or local)) or parts.username or parts.port == 0:
            raise ValueError("write https://HOST/PATH; the client's secret is sent there")
        return url


class KafkaSettings(Section):
    prefix: str = Field("cds", pattern=r"^[A-Za-z0-9._-]{1,100}$", description="Starts every topic and group name.")
    partitions: int = Field(
        4,
        ge=1,
        le=1024,
        description="For topics that a worker creates: the most workers that can share the monitor, or staging.",
    )
    replication: int | None = Field(
        None, ge=1, le=32_767, description="For topics that a worker creates; the brokers' default if unset."
    )
    topic_config: dict[str, dict[str, str]] = Field(
        {},
        description="Kafka's settings for topics that a worker creates, under `all` or a topic's name without the "
        "prefix. An empty value leaves a setting to the brokers.",
    )
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = Field(
        "snappy", description="Of what we write. All five are read."
    )
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate.")
    ca_file: Path | None = Field(None, description="Trusted certificates, in place of the system's. Implies `tls`.")
    cert_file: Path | None = Field(None, description="Our certificate, for mutual TLS. Implies `tls`.")
    key_file: Path | None = Field(None, description="Its key.")
    key_password: SecretStr | None = Field(None, description="The key's password.")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "GSSAPI"] | None = Field(
        None, description="Enables SASL. OAUTHBEARER needs `[kafka.oauth]`; GSSAPI is Kerberos."
    )
    username: str | None = Field(None, description="For PLAIN and SCRAM.")
    password: SecretStr | None = Field(None, description="For PLAIN and SCRAM.")
    oauth: OAuthSettings | None = None
    kerberos_service: str = Field("kafka", min_length=1, description="The first part of the brokers' principals.")
    connect_timeout_s: float = Field(60, gt=0, description="How long a service waits for a broker at start-up.")
    session_timeout_s: float = Field(10, ge=1, description="How long a silent worker keeps its partitions.")

    def config_of(self, topic: Topic) -> dict[str, str]:
        """The settings that a topic is created with."""
        chosen = topic.config | self.topic_config.get("all", {}) | self.topic_config.get(topic.value, {})
        return {key: value for key, value in chosen.items() if value}

    @field_validator("topic_config", mode="before")
    @classmethod
    def _as_kafka_spells_them(cls, given: Any) -> Any:
        """TOML reads `segment.ms = 5` as a table with a number in it, and `internal.context` as two tables."""
        if not isinstance(given, Mapping):
            return given
        known, config = ["all", *(topic.value for topic in Topic)], dict[str, dict[str, str]]()
        for path, value in _flattened(given):
            if not (topic := next((name for name in known if path.startswith(f"{name}.")), None)):
                raise ValueError(f"{path} is not a topic and a setting. The topics are {', '.join(known)}")
            config.setdefault(topic, {})[path.removeprefix(f"{topic}.")] = value
        return config

    @model_validator(mode="after")
    def _credentials_are_complete(self) -> Self:
        given = [self.sasl_mechanism in _WITH_PASSWORD, self.username is not None, self.password is not None]
        if self.sasl_mechanism and not given[0] and any(given):
            raise ValueError(f"{self.sasl_mechanism} takes no username or password")
        if any(given) and not all(given):
            raise ValueError("SASL needs all of sasl_mechanism, username and password")
        if (self.sasl_mechanism == "OAUTHBEARER") != (self.oauth is not None):
            raise ValueError("sasl_mechanism OAUTHBEARER and [kafka.oauth] need each other")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


def _flattened(table: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{above}{key}.")
        else:
            yield above + key, str(value).lower() if isinstance(value, bool) else str(value)
