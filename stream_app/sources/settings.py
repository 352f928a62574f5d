"""The `[sources]` settings."""

from stream_app.section import Section


class SourcesSettings(Section):
    pass
