"""One stored spelling for each name, whatever a feed or a file calls it.

A name's *home* is the spelling under which it was first seen. All state is kept under the home, so it never changes.
The records below form one log, and every reader of that log comes to the same homes.
"""

from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.alert import Alert
from stream_app.events.entity import Entity
from stream_app.events.fields import Event, clean_name, fold_name
from stream_app.events.signal import Signal

E = TypeVar("E", bound=Event)


class Spelt(Struct, tag="spelt"):
    """These spellings were met: in quotes if `quoted`, else in instruments or credit events."""

    names: list[str]
    quoted: bool


class Kept(Struct, tag="kept"):
    """A monitor partition had state under these spellings before names were folded. Each stays a name of its own."""

    partition: int
    names: list[str]
    complete: bool  # It has no more.


class Described(Struct, tag="described"):
    facts: Entity


NameRecord = Spelt | Kept | Described


def check_entity(facts: Entity) -> Entity:
    """With its names cleaned as those of quotes are. Raises InvalidEventError."""
    aliases = tuple(clean_name(alias, "an alias") for alias in facts.aliases)
    group = facts.group and clean_name(facts.group, "group")
    return replace(facts, entity=clean_name(facts.entity, "entity"), aliases=aliases, group=group)


class NameBook:
    """What the log says of each name. Give it every record, in order, with `add`."""

    def __init__(self) -> None:
        self.complete_partitions: set[int] = set()
        self.facts: dict[str, Entity] = {}  # By home.
        self.merged: dict[str, str] = {}  # For a home that has become an alias: the home that it now belongs to.
        self.revision = 0  # Rises when a spelling that was known may have come to mean something else.
        self._homes: dict[str, str] = {}  # By folded spelling.
        self._ages: dict[
            str, int
        ] = {}  # By home, in the order of their first appearance. 0 for one of a `Kept` record.
        self._aliases: dict[str, str] = {}  # Homes by folded alias. They take precedence over `_homes`.
        self._shown: dict[str, str] = {}  # By home: the spelling that its events go out under.

    def home(self, name: str) -> str:
        """The spelling under which the name's state is kept. That is `name` itself if it is not known."""
        key = fold_name(name)
        return self._aliases.get(key) or (name if self._ages.get(name) == 0 else self._homes.get(key, name))

    def is_known(self, name: str, quoted: bool) -> bool:
        """False if a `Spelt` record of this name would change the book, and so has to be written."""
        home = self.home(name)
        return home in self._shown if quoted else home in self._ages

    def renamed(self, event: E) -> E:
        """A name's alert or signal under the name that it now goes by."""
        if not isinstance(event, Alert | Signal) or not event.tenor:
            return event
        home = event.entity
        if (name := self._shown.get(home, home)) == home:
            return event
        words = {"explanation": event.explanation.replace(home, name, 1)} if isinstance(event, Alert) else {}
        return replace(event, entity=name, formerly=home, **words)

    def add(self, record: NameRecord) -> None:
        match record:
            case Spelt(names, quoted):
                for name in names:
                    home = self._register(self.home(name))
                    if quoted:  # A name goes by the spelling of its quotes, though a loan to it may have come first.
                        self._shown.setdefault(home, name)
            case Kept(partition, names, complete):
                for name in names:
                    if self._ages.get(self._homes.get(key := fold_name(name), "")) != 0:
                        self._homes[key] = name
                    self._ages[name] = 0
                    self._shown.setdefault(name, name)
                self.complete_partitions |= {partition} if complete else set()
                self.revision += 1
            case Described(facts):
                self._describe(facts)
                self.revision += 1

    def _register(self, name: str) -> str:
        self._ages.setdefault(name, len(self._ages) + 1)
        self._homes.setdefault(fold_name(name), name)
        return name

    def _describe(self, facts: Entity) -> None:
        spellings = (facts.entity, *facts.aliases)
        # An alias that only points to another name, as a ticker may that has changed hands, brings no history with it.
        homes = [home for name in spellings if (home := self._named_by(name))]
        home = min(homes, key=self._ages.__getitem__) if homes else self._register(facts.entity)
        for owner in {home, *homes}:
            if old := self.facts.pop(owner, None):
                for key in map(fold_name, (old.entity, *old.aliases)):
                    if self._aliases.get(key) == owner:
                        del self._aliases[key]
        self.merged = {other: into for other, into in self.merged.items() if into != home and other != home}
        self.merged |= {other: home for other in homes if other != home}
        self._aliases |= dict.fromkeys(map(fold_name, spellings), home)
        self.facts[home], self._shown[home] = facts, facts.entity

    def _named_by(self, name: str) -> str | None:
        """The home of which `name` is the first or the present name."""
        key = fold_name(name)
        if (owner := self._aliases.get(key)) and fold_name(self._shown[owner]) == key and self._ages.get(name) != 0:
            return owner
        return name if self._ages.get(name) == 0 else self._homes.get(key)
