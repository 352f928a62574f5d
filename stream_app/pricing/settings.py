"""The `[pricing]` settings."""

from stream_app.section import Section


class PricingSettings(Section):
    pass
