"""The `[pricing]` settings."""

from pydantic import Field

from stream_app.events.fields import Model
from stream_app.section import Section


class PricingSettings(Section):
    model: Model | None = Field(
        None, description="What turns a spread into an intensity. Unless given: ISDA where a curve is known."
    )
    stale_curve_days: int = Field(
        7, ge=0, description="A curve more days than this before the quote is still used, and flagged `stale-curve`."
    )
    fallback_rate_pct: float = Field(
        0, ge=-10, le=200, description="The flat zero rate that discounts where a currency has no curve yet."
    )
