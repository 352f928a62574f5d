"""The monitor's intakes for all that is not a quote."""

from aiokafka import TopicPartition
from msgspec.structs import replace

from stream_app.agents.inbox import FactsMessage, Rebase, Retire
from stream_app.agents.monitor.context import written_at
from stream_app.agents.names import Names
from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import EventIntake, TranslatedFetch
from stream_app.agents.runtime.stored import pack
from stream_app.credit_models.firm_quote import quote_from_firm
from stream_app.downgrade.facts import Fact
from stream_app.errors import InvalidEventError
from stream_app.events.batch import Refusal
from stream_app.events.codec import decode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.entity import Entity
from stream_app.events.fields import clean_name
from stream_app.events.firm import Firm
from stream_app.events.names import Described, check_entity
from stream_app.events.review import Review
from stream_app.events.share_price import SharePrice, check_share_price
from stream_app.events.times import parse_time
from stream_app.kafka.outbox import partition_of
from stream_app.kafka.record_batches import Record
from stream_app.kafka.topics import Topic
from stream_app.pricing.curve_book import check_curve

_FACTS_PER_MESSAGE = 150  # A credit event may carry 5 KB of text.


class CurveIntake(EventIntake):
    """Only rejects. Every worker needs every curve, and `SharedContext` reads them for it."""

    def handle(self, record: Record) -> None:
        check_curve(decode(record.value, Curve), written_at(record))


class NamedIntake(EventIntake):
    """For events that go to the inbox partition which owns their name."""

    def __init__(self, group: Group, assignment: Assignment, names: Names) -> None:
        super().__init__(group, assignment)
        self.names = names

    def inbox_of(self, home: str) -> TopicPartition:
        inboxes = self.worker.partitions[Topic.MONITOR_INBOX]
        return inboxes[partition_of(home, len(inboxes))]


class ReviewIntake(NamedIntake):
    def handle(self, record: Record) -> None:
        review = decode(record.value, Review)
        parse_time(review.time)
        if review.action == "rebase":
            review = replace(review, entity=self.names.book.home(clean_name(review.entity, "entity")))
            self.worker.outbox.send(
                self.inbox_of(review.entity), None, pack(Rebase(self.source, record.offset, review))
            )


class EntityIntake(NamedIntake):
    """Copies the facts to the log of names, and tells the owners which names are retired."""

    _described: list[Entity]

    def handle(self, record: Record) -> None:
        self._described.append(check_entity(decode(record.value, Entity)))

    async def pass_on(self, fetch: TranslatedFetch) -> list[Refusal]:
        self._described, book = [], self.names.book
        refusals = await super().pass_on(fetch)
        await self.names.until_stored_names_are_known()
        await self.names.record(map(Described, self._described))
        homes = {book.home(facts.entity) for facts in self._described}
        # A name that has become an alias is retired and at once released, which only ends its own series.
        changes = [(name, state) for name, home in book.merged.items() if home in homes for state in (True, False)]
        changes += [(home, book.facts[home].retired) for home in sorted(homes) if home in book.facts]
        for name, retired in changes:
            self.worker.outbox.send(self.inbox_of(name), None, pack(Retire(name, retired)))
        return refusals


class FactIntake(NamedIntake):
    """For the evidence beside the quotes: ratings, share prices and firms' equity. `handle` calls `note`."""

    _facts: list[Fact]

    def note(self, fact: Fact) -> None:
        parse_time(fact.time)
        self._facts.append(replace(fact, entity=clean_name(fact.entity, "entity")))

    async def pass_on(self, fetch: TranslatedFetch) -> list[Refusal]:
        self._facts = []
        refusals = await super().pass_on(fetch)
        await self.names.until_stored_names_are_known()
        await self.names.learn((fact.entity for fact in self._facts), quoted=False)
        by_inbox: dict[TopicPartition, list[Fact]] = {}
        for fact in self._facts:
            home = self.names.book.home(fact.entity)
            by_inbox.setdefault(self.inbox_of(home), []).append(replace(fact, entity=home))
        for inbox, facts in by_inbox.items():
            for start in range(0, len(facts), _FACTS_PER_MESSAGE):
                self.worker.outbox.send(inbox, None, pack(FactsMessage.of(facts[start : start + _FACTS_PER_MESSAGE])))
        return refusals


class RatingIntake(FactIntake):
    def handle(self, record: Record) -> None:
        try:
            if (event := decode(record.value, CreditEvent)).kind == "rating":
                self.note(event)
        except InvalidEventError:
            pass  # Staging reads this topic too, and rejects the record.


class ShareIntake(FactIntake):
    def handle(self, record: Record) -> None:
        self.note(check_share_price(decode(record.value, SharePrice), written_at(record)))


class FirmIntake(FactIntake):
    def handle(self, record: Record) -> None:
        firm = decode(record.value, Firm)
        quote = quote_from_firm(firm, self.worker.settings.sources)
        self.note(firm)
        self.worker.emit(quote, quote.entity)
