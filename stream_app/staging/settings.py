"""The `[staging]` settings."""

from stream_app.section import Section


class StagingSettings(Section):
    pass
