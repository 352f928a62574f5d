"""Which spellings are one name, and which names are under which parent.

The view keeps quotes and stages under a name's first spelling, and ratings, reviews and facts under whatever spelling
their sender used. They are joined here, so the result does not depend on which of them came first.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from msgspec import structs

from stream_app.events.entity import Entity
from stream_app.events.fields import fold_name
from stream_app.events.names import Described, Kept, NameBook, Spelt
from stream_app.events.times import parse_time
from stream_app.view.entity_view import EntityView, TimedFacts

# Unicode does not take these letters apart into a plain one and an accent.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "æ": "ae", "œ": "oe", "þ": "th"})


def fold_for_search(text: str) -> str:
    """
    >>> fold_for_search("Société  Générale"), fold_for_search("ØRSTED")
    ('societe generale', 'orsted')
    """
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.lower().split())


def links_of(view: EntityView | None) -> object:
    """The part of a view that a directory depends on. A new directory is needed only when this changes."""
    return view and (bool(view.series or view.book), view.renamed, view.facts, sorted(view.proxies))


class NameDirectory:
    """A name's *key* is the spelling under which the view has its quotes and stages."""

    def __init__(self, views: Mapping[str, EntityView]) -> None:
        self.spellings: dict[str, list[str]] = defaultdict(list)  # By key: the views that make up the name.
        self.parents: dict[str, str] = {}
        self.children: dict[str, list[str]] = defaultdict(list)
        self._watched = {key for key, view in views.items() if view.series or view.book}
        self._book = _name_book(views, self._watched)
        for spelling in sorted(views):
            self.spellings[self.key_of_view(spelling)].append(spelling)
        for key in list(self.spellings):
            facts, proxies = self._book.facts.get(key), views[key].proxies if key in views else {}
            if parent := self._book.merged.get(key) or (facts and facts.parent) or min(proxies, default=None):
                self._book.add(Spelt([parent], quoted=False))
                self._put_under(self._book.home(parent), key)
        self.names: dict[str, str] = {}  # By key: what to call it.
        self._keys: dict[str, str] = {}
        for key in sorted({*self.spellings, *self.children}, key=lambda key: (key in self._book.merged, key)):
            name = facts.entity if (facts := self._book.facts.get(key)) else key
            while name in self._keys:  # Two names that both had quotes were made one, under the younger's spelling.
                name += " (merged)"
            self.names[key], self._keys[name] = name, key

    def find(self, spelling: str) -> str:
        """The key of the name that is called this, or was, in any case; or that has this alias."""
        return self._keys.get(spelling) or self._book.home(spelling)

    def key_of_view(self, spelling: str) -> str:
        """As `find`, for a spelling under which the view holds something."""
        return spelling if spelling in self._watched else self._book.home(spelling)

    def ancestors(self, key: str) -> Iterator[str]:
        while key in self.parents:
            yield (key := self.parents[key])

    def descendants(self, key: str) -> Iterator[str]:
        waiting = list(self.children.get(key, ()))
        while waiting:
            yield (child := waiting.pop())
            waiting += self.children.get(child, ())

    def place_of(self, key: str) -> object:
        """What the directory has for one name, to compare with another directory's."""
        parent = self.names.get(self.parents.get(key, ""))
        return self.names.get(key), self.spellings.get(key), self._book.facts.get(key), parent, self.children.get(key)

    def aliases(self, key: str) -> tuple[str, ...]:
        return facts.aliases if (facts := self._book.facts.get(key)) else ()

    def joined(self, key: str, views: Mapping[str, EntityView]) -> EntityView:
        """The name's own view, with what is known under its other spellings."""
        own = views.get(key) or EntityView(key)
        name = self.names.get(key, key)
        facts = self._book.facts.get(key)
        joined = structs.replace(
            own, renamed=name if name != key else None, facts=TimedFacts(0, facts) if facts else None
        )
        for other in (views[spelling] for spelling in self.spellings.get(key, ()) if spelling != key):
            for field in ("ratings", "netting_sets", "reviews", "acknowledgements"):
                both = sorted([*getattr(joined, field).items(), *getattr(other, field).items()], key=_time_of)
                setattr(joined, field, dict(both))
        return joined

    def _put_under(self, parent: str, child: str) -> None:
        if child != parent and child not in self.ancestors(parent):
            self.parents[child] = parent
            self.children[parent].append(child)


def _name_book(views: Mapping[str, EntityView], watched: set[str]) -> NameBook:
    """The workers' own rules, applied to what the view holds. Of two names that are made one, the older is kept."""
    book, folded = NameBook(), Counter(map(fold_name, watched))
    book.add(Kept(0, sorted(key for key in watched if folded[fold_name(key)] > 1), complete=True))
    by_age = sorted(watched, key=lambda key: (not views[key].renamed, not views[key].facts, key))
    book.add(Spelt(by_age, quoted=False))
    for key in by_age:
        if name := views[key].renamed:
            book.add(Described(Entity(entity=name, aliases=(key,))))
    for timed in sorted((view.facts for view in views.values() if view.facts), key=lambda timed: timed.time):
        book.add(Described(timed.facts))
    book.add(Spelt(sorted(views), quoted=False))
    return book


def _time_of(item: tuple[str, object]) -> int:
    time: int | str = item[1].time  # type: ignore[attr-defined]
    return parse_time(time) if isinstance(time, str) else time
