"""The `[notify]` settings."""

from stream_app.section import Section


class NotifySettings(Section):
    pass
