"""The two ways in which input can be wrong."""


class InvalidEventError(ValueError):
    """One record or row cannot be used. The others go on."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason  # One of a few fixed words, so that it can label a metric.
        self.detail = detail


class CannotRunError(Exception):
    """The command cannot go on. The message names the cause and what to do about it."""
