"""The `[notify]` settings."""

import base64
import hashlib
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from stream_app.section import Section


def signing_keys(secrets: SecretStr) -> list[bytes]:
    """Decode one Standard Webhooks secret, or several separated by spaces."""
    try:
        keys = [base64.b64decode(s.removeprefix("whsec_"), validate=True) for s in secrets.get_secret_value().split()]
    except ValueError:
        keys = []
    if not keys or min(map(len, keys)) < 24:
        raise ValueError("must be whsec_ and 24 or more random bytes in base64: echo whsec_$(openssl rand -base64 32)")
    return keys


def _check_secret(secrets: SecretStr) -> SecretStr:
    signing_keys(secrets)
    return secrets


def _check_url(secret: SecretStr) -> SecretStr:
    url = secret.get_secret_value().strip()
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and len(url.split()) == 1
    except ValueError:  # Its message would quote the URL.
        usable = False
    if not usable:
        raise ValueError("must be an http:// or https:// URL")
    return SecretStr(url)


SigningSecret = Annotated[SecretStr, AfterValidator(_check_secret)]


class Endpoint(Section):
    """Given as a table, or as just the URL."""

    url: Annotated[SecretStr, AfterValidator(_check_url)] = Field(description="Treated as a secret.")
    name: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9._-]{1,60}$",
        description="For logs, metrics and the stored position. A hash of the URL if unset.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, given: object) -> object:
        return {"url": given} if isinstance(given, str) else given

    @property
    def receiver(self) -> str:
        digest = hashlib.sha256(self.url.get_secret_value().encode()).hexdigest()
        return self.name or f"{type(self).__name__.lower()}-{digest[:8]}"


class Alertmanager(Endpoint):
    pass


class Webhook(Endpoint):
    format: Literal["standard", "slack"] | None = Field(
        None, description="If unset, `slack` for hooks.slack.com and `standard` for the rest."
    )
    secret: SigningSecret | None = Field(None, description="In place of `notify.webhook_secret`.")

    @property
    def is_slack(self) -> bool:
        if self.format:
            return self.format == "slack"
        return urlsplit(self.url.get_secret_value()).hostname == "hooks.slack.com"


class NotifySettings(Section):
    alertmanagers: tuple[Alertmanager, ...] = Field(
        (), description="Every Alertmanager instance: a base URL, or a table of `url` and `name`."
    )
    webhooks: tuple[Webhook, ...] = Field(
        (), description="Each a URL, or a table of `url`, `name`, `format` and `secret`."
    )
    webhook_secret: SigningSecret | None = Field(
        None, description="Signs webhooks: `whsec_` and base64. To rotate, give two, separated by a space."
    )
    history_after_h: float = Field(72, gt=0, description="An event this far behind the live stream pages no one.")
    timeout_s: float = Field(15, gt=0, description="How long a receiver has to answer.")
    max_backoff_s: float = Field(60, gt=0, description="The longest pause between attempts, `Retry-After` aside.")
    resend_s: float = Field(30, gt=0, description="How often firing alerts are sent to Alertmanager again.")
    expire_s: float = Field(
        86_400, gt=0, le=31_536_000, description="How long Alertmanager keeps an alert firing without the notifier."
    )

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        names = [endpoint.receiver for endpoint in (*self.alertmanagers, *self.webhooks)]
        if len(set(names)) < len(names):
            raise ValueError("two receivers have the same name, or the same URL and no name")
        if self.expire_s < 3 * self.resend_s:
            raise ValueError("expire_s must be at least three times resend_s, or alerts would lapse between sends")
        return self
