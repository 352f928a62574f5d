"""The `[view]` settings."""

from pydantic import Field

from stream_app.section import Section


class ViewSettings(Section):
    closes: int = Field(10_000, ge=2, le=10_000, description="Daily closes kept in Redis for each series' chart.")
    alerts: int = Field(10_000, ge=1, le=100_000, description="Alerts kept in the feed.")
    history: int = Field(200, ge=1, le=5_000, description="Events of each kind kept in a name's history.")
    old_stages: int = Field(20, ge=0, description="Of a name's stage events, how many may be over 400 days old.")
    snapshot_records: int = Field(
        20_000,
        ge=0,
        description="The least number of records, signals and heartbeats aside, between two copies of the view "
        "on Kafka, from which it is rebuilt. A large view is copied less often. With 0, none is written or read.",
    )
