"""All settings: flags win over `CDS_ALARM_*` variables, which win over the TOML file."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator

from stream_app.credit_models.settings import SourcesSettings
from stream_app.desk.settings import DeskSettings
from stream_app.detection.settings import DetectionSettings
from stream_app.errors import CannotRunError
from stream_app.exposure.settings import ExposureSettings
from stream_app.files.settings import FilesSettings
from stream_app.kafka.formats.settings import FormatsSettings
from stream_app.kafka.settings import KafkaSettings
from stream_app.notify.settings import NotifySettings
from stream_app.pricing.settings import PricingSettings
from stream_app.section import Section
from stream_app.staging.settings import StagingSettings
from stream_app.view.settings import ViewSettings

if TYPE_CHECKING:
    from stream_app.kafka.cluster import Cluster

PREFIX = "CDS_ALARM_"
_NOT_SETTINGS = (f"{PREFIX}CONFIG", f"{PREFIX}REFERENCE_DATA", f"{PREFIX}TEST_")

Role = Literal["monitor", "staging", "view"]


class WorkerSettings(Section):
    roles: tuple[Role, ...] = Field(("monitor", "staging", "view"), min_length=1, description="What this worker runs.")
    nice: int = Field(5, ge=0, le=19, description="How far the other roles' priority is lowered beside a monitor.")
    checkpoint_s: float = Field(15, gt=0, description="How often changed state goes to the changelog.")
    snapshots_per_s: int = Field(1_000, ge=0, description="The most intraday signals that a worker sends.")
    idle_wait_s: float = Field(2, gt=0, description="How long a new day waits for an input partition that is idle.")
    stall_wait_s: float = Field(45, gt=0, description="How long a new day waits for a partition that stands still.")
    close_wait_s: float = Field(20, gt=0, description="How long a day that is over by the clock waits for more quotes.")
    feed_wait_s: float = Field(600, gt=0, description="How long a feed of old quotes may pause before it is stale.")
    flood_records: int = Field(100, ge=1, description="How many bad records in a row make a flood.")
    max_series: int = Field(100_000, ge=1, description="Per monitor partition; quotes of further series are rejected.")
    accept_data_loss: bool = Field(False, description="Go on when retention has deleted records that were not read.")


class Settings(Section):
    version: Literal[1] = Field(1, description="The format of the settings file.")
    broker: str | None = Field(None, description="Kafka's HOST:PORT; several may be separated by commas.")
    redis: SecretStr | None = Field(
        None, description="A redis:// or rediss:// URL, or redis+sentinel://HOST:PORT,HOST:PORT/SERVICE."
    )
    host: str = Field("127.0.0.1", description="The address that HTTP is served on.")
    port: int | None = Field(None, ge=0, le=65535, description="Its port.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least that is logged.")
    kafka: KafkaSettings = KafkaSettings()
    formats: FormatsSettings = FormatsSettings()
    files: FilesSettings = FilesSettings()
    worker: WorkerSettings = WorkerSettings()
    pricing: PricingSettings = PricingSettings()
    detection: DetectionSettings = DetectionSettings()
    sources: SourcesSettings = SourcesSettings()
    exposure: ExposureSettings = ExposureSettings()
    staging: StagingSettings = StagingSettings()
    view: ViewSettings = ViewSettings()
    desk: DeskSettings = DeskSettings()
    notify: NotifySettings = NotifySettings()

    @field_validator("broker")
    @classmethod
    def _is_hosts_and_ports(cls, broker: str | None) -> str | None:
        addresses = [address.strip() for address in (broker or "").split(",")]
        if broker and not all(re.fullmatch(r"([\w.-]+|\[[\w:.%]+\]):\d{1,5}", address) for address in addresses):
            raise ValueError("write HOST:PORT, with no scheme, and commas between several")
        return ",".join(addresses) or None

    @property
    def cluster(self) -> "Cluster":
        from stream_app.kafka.cluster import Cluster  # It loads aiokafka, which commands on files can do without.

        if not self.broker:
            raise CannotRunError(f"no Kafka broker: give --broker HOST:PORT or set {PREFIX}BROKER")
        return Cluster(self.broker, self.kafka, self.formats)


def load_settings(config: Path | None = None, flags: dict[str, Any] | None = None) -> Settings:
    """The settings from the file, the variables and the flags. Raises CannotRunError if they are not valid.

    `flags` has dotted keys, such as "detection.detector". None there means that the flag was not given.
    """
    merged = _merge(_read_toml(config) if config else {}, _read_environment())
    for dotted, value in (flags or {}).items():
        if value is not None:
            for key in reversed(dotted.split(".")):
                value = {key: value}
            merged = _merge(merged, value)
    return checked_settings(merged, f"flags, {PREFIX}* variables{f' or {config}' if config else ''}")


def checked_settings(values: Mapping[str, Any], places: str = "the arguments") -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as invalid:
        problems = (
            f"{'.'.join(map(str, e['loc']))}: {'unknown key' if e['type'] == 'extra_forbidden' else e['msg']}"
            for e in invalid.errors()
        )
        raise CannotRunError(f"bad settings in {places}: {'; '.join(problems)}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise CannotRunError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise CannotRunError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise CannotRunError(f"{path} is not valid TOML: {error}") from None


def _read_environment() -> dict[str, Any]:
    names = [name for name in os.environ if name.upper().startswith(PREFIX) and not name.startswith(_NOT_SETTINGS)]
    if not names:
        return {}
    for name in names:
        if (
            name.startswith(PREFIX)
            and name.removeprefix(PREFIX).lower().partition("__")[0] not in Settings.model_fields
        ):
            raise CannotRunError(f"{name} is not a setting. Sections are spelt as in {PREFIX}KAFKA__PREFIX")
    from pydantic_settings import EnvSettingsSource, SettingsError  # Slow to import.

    try:
        return EnvSettingsSource(Settings, env_prefix=PREFIX, env_nested_delimiter="__")()  # type: ignore[arg-type]
    except SettingsError as error:
        raise CannotRunError(f"a {PREFIX}* variable for a list or a table is not JSON: {error}") from None


def _merge(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        nested = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = _merge(under[key], value) if nested else value
    return merged
