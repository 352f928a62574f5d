"""The `[view]` settings."""

from stream_app.section import Section


class ViewSettings(Section):
    pass
