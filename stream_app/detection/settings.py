"""The `[detection]` settings."""

from stream_app.section import Section


class DetectionSettings(Section):
    pass
