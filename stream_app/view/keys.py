"""Where the view lives in Redis. docs/desk-view.md describes every key."""

from collections.abc import Mapping
from dataclasses import dataclass

from stream_app.errors import CannotRunError
from stream_app.view.commands import as_json

FORMAT = "2"
MIGRATING = "1-to-2"  # So that a worker of format 1 never takes over a view that is half migrated.
READABLE_FORMATS = ("1", MIGRATING, FORMAT)


def series_field(entity: str, series: str) -> str:
    """
    >>> series_field("Acme", "5Y/USD/cds/senior")
    '["Acme","5Y/USD/cds/senior"]'
    """
    return as_json((entity, series))


@dataclass(frozen=True)
class Keys:
    prefix: str

    def __call__(self, *parts: str) -> str:
        """
        >>> Keys("cds")("instruments", "Acme")
        'cds:view:instruments:Acme'
        """
        return ":".join((self.prefix, "view", *parts))

    def chart(self, kind: str, entity: str, series: str) -> str:
        """`kind` is "closes" or "intraday"."""
        return f"{self.prefix}:view:{kind}:{series_field(entity, series)}"

    def check_format(self, meta: Mapping[str, str]) -> None:
        """Raises CannotRunError for a view of a format that this release cannot read."""
        if meta and meta.get("format") not in READABLE_FORMATS:
            raise CannotRunError(
                f"the view in Redis has format {meta.get('format')}, and this release knows up to {FORMAT}. "
                f"Run the same release everywhere, then delete the key {self('meta')} to have the view rebuilt"
            )
