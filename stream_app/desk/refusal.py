"""A request that the API refuses, and the body of the answer."""

from msgspec import Struct


class RefusedError(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class ErrorAnswer(Struct):
    error: str
