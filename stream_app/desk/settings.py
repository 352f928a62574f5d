"""The `[desk]` settings."""

from stream_app.section import Section


class DeskSettings(Section):
    pass
