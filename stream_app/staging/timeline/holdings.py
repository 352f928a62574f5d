"""A book's holdings, by instrument and by name."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from operator import attrgetter

from stream_app.staging.timeline.holding import Holding

BY_INSTRUMENT = attrgetter("instrument")  # Holdings take their turns in this order, which a restored book knows too.


class Holdings:
    """Every list that it gives is in the order `BY_INSTRUMENT`."""

    def __init__(self) -> None:
        self._by_instrument: dict[str, Holding] = {}
        self._by_entity: dict[str, list[Holding]] = {}
        self._all: list[Holding] = []
        self._is_sorted = True
        self.groups: set[str] = set()  # Those whose peers some instrument may go by.

    def __len__(self) -> int:
        return len(self._all)

    def get(self, instrument: str) -> Holding | None:
        return self._by_instrument.get(instrument)

    def of(self, entity: str) -> Sequence[Holding]:
        """Those that are linked to the name: it is their borrower or their proxy, or once was."""
        return self._by_entity.get(entity, ())

    def in_order(self) -> list[Holding]:
        if not self._is_sorted:
            self._all.sort(key=BY_INSTRUMENT)
            self._is_sorted = True
        return self._all

    def add(self, holding: Holding) -> list[str]:
        """For a new or amended holding. Gives the names to which it is newly linked."""
        if holding.instrument not in self._by_instrument:
            self._by_instrument[holding.instrument] = holding
            self._all.append(holding)
            self._is_sorted = False
        newly_linked = []
        for entity in holding.entities:
            linked = self._by_entity.setdefault(entity, [])
            place = bisect_left(linked, holding.instrument, key=BY_INSTRUMENT)
            if place == len(linked) or linked[place] is not holding:
                linked.insert(place, holding)
                newly_linked.append(entity)
        self.groups |= holding.groups
        return newly_linked


def drop_bands(holdings: Iterable[Holding]) -> None:
    """Has each of them assessed at its next step."""
    for holding in holdings:
        holding.band = None
