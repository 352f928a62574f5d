"""Hints to the processor. They change no result, and Python ignores them."""


def prefetch(record: object) -> None:
    """Starts to bring a record of an array into the processor's cache, for a loop that will soon come to it."""
