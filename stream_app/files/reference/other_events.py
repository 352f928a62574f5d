"""The events that are not quotes: checked one by one, and held in memory."""

import math
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

from msgspec.structs import replace

from stream_app.errors import InvalidEventError
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.fields import Event, clean_currency
from stream_app.events.firm import Firm, check_firm
from stream_app.events.instrument import Instrument
from stream_app.events.netting_set import NettingSet
from stream_app.events.share_price import SharePrice, check_share_price
from stream_app.events.times import parse_time
from stream_app.exposure.saccr import exposure_of
from stream_app.files.kinds import NOUNS
from stream_app.files.names import FileNames
from stream_app.files.report import Place
from stream_app.staging.checks import check_input
from stream_app.staging.settings import StagingSettings


class OtherEvents:
    """Files with one tenor each, as FRED's are, add up to one curve."""

    def __init__(self, staging: Callable[[], StagingSettings], build: Callable[[Curve], None]) -> None:
        self._staging = staging
        self._build = build
        self._curves: dict[tuple[int, str, str], tuple[Place, Curve]] = {}
        self._rest: list[Any] = []  # Each has an entity.

    def add(self, place: Place, row: int, event: Event) -> None:
        try:
            if isinstance(event, Curve):
                self._add_curve(place, event)
            else:
                self._check(event)
                self._rest.append(event)
            place.read[NOUNS[type(event)]] += 1
        except InvalidEventError as error:
            place.reject(row, error.reason, error.detail)

    @property
    def curves(self) -> list[Curve]:
        return [self._curves[key][1] for key in sorted(self._curves, key=lambda key: key[0])]

    def events(self, names: FileNames) -> list[Event]:
        """The curves by time, then the other kinds as they were read, then share prices and credit events by time."""
        proxies = [event.proxy for event in self._rest if isinstance(event, Instrument) and event.proxy]
        chosen = names.choose(Counter([*(event.entity for event in self._rest), *proxies]))
        rest = [e if chosen[e.entity] == e.entity else replace(e, entity=chosen[e.entity]) for e in self._rest]
        rest = [replace(e, proxy=chosen[e.proxy]) if isinstance(e, Instrument) and e.proxy else e for e in rest]
        time_of = cache(parse_time)
        rest.sort(key=lambda e: time_of(e.time) if isinstance(e, CreditEvent | SharePrice) else -math.inf)
        return [*self.curves, *rest]

    def _check(self, event: Event) -> None:
        match event:
            case Instrument() | CreditEvent():
                check_input(event, self._staging())
            case SharePrice():
                check_share_price(event)
            case Firm():
                check_firm(event)
            case NettingSet():
                exposure_of(event)

    def _add_curve(self, place: Place, curve: Curve) -> None:
        key = parse_time(curve.time), clean_currency(curve.currency), curve.kind
        earlier_place, earlier = self._curves.get(key, (place, curve))
        if earlier_place is not place:
            tenors = {(point.tenor, point.maturity) for point in curve.points}
            if tenors.isdisjoint((point.tenor, point.maturity) for point in earlier.points):
                curve = replace(curve, points=[*earlier.points, *curve.points])
                place.note("its points are joined to the curves of the same day in an earlier file")
            else:
                place.note("its curves replace those of the same day in an earlier file")
        self._build(curve)
        self._curves[key] = place, curve
