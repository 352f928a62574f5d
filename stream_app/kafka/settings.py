"""How to reach Kafka."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from stream_app.section import Section


class KafkaSettings(Section):
    prefix: str = Field("cds", pattern=r"^[A-Za-z0-9._-]{1,100}$", description="Starts every topic and group name.")
    partitions: int = Field(4, ge=1, le=1024, description="For topics that a worker creates.")
    replication: int | None = Field(None, ge=1, description="For topics that a worker creates; up to 3 if unset.")
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate.")
    ca_file: Path | None = Field(None, description="Trusted certificates, in place of the system's. Implies `tls`.")
    cert_file: Path | None = Field(None, description="Our certificate, for mutual TLS. Implies `tls`.")
    key_file: Path | None = Field(None, description="Its key.")
    key_password: SecretStr | None = Field(None, description="The key's password.")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = Field(None, description="Enables SASL.")
    username: str | None = Field(None, description="For SASL.")
    password: SecretStr | None = Field(None, description="For SASL.")
    connect_timeout_s: float = Field(60, gt=0, description="How long a service waits for a broker at start-up.")
    session_timeout_s: float = Field(10, ge=1, description="How long a silent worker keeps its partitions.")

    @model_validator(mode="after")
    def _credentials_are_complete(self) -> Self:
        given = [value is not None for value in (self.sasl_mechanism, self.username, self.password)]
        if any(given) and not all(given):
            raise ValueError("SASL needs all of sasl_mechanism, username and password")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self
