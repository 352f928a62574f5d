"""Gives each quote the label of its name's home, so that all spellings and aliases of a name feed the same series."""

import numpy as np
from numpy.typing import NDArray

from stream_app.agents.monitor.directory import Directory
from stream_app.agents.monitor.idle import wait_for_intakes
from stream_app.agents.names import Names
from stream_app.agents.runtime.group import Group
from stream_app.errors import InvalidEventError
from stream_app.events.labels import Label, PerLabel
from stream_app.kafka.topics import Topic


class LabelHomes:
    def __init__(self, group: Group, names: Names, directory: Directory) -> None:
        self.directory = directory
        self._group, self._names, self._labels = group, names, directory.labels
        self._learnt = 0  # The names of the labels below this id are in the book.
        self._revision = -1
        self._home_ids = PerLabel(self._home_id)

    async def of(self, ids: NDArray[np.int32]) -> NDArray[np.int64]:
        labels, names = self._labels, self._names
        if (count := len(labels)) > self._learnt:
            await names.until_stored_names_are_known()
            await names.learn((labels[i].entity for i in range(self._learnt, count)), True, self._read_aliases)
            self._learnt = max(self._learnt, count)
        if self._revision != names.book.revision:
            self._revision, self._home_ids = names.book.revision, PerLabel(self._home_id)
        return self._home_ids(labels, ids)

    async def _read_aliases(self) -> None:
        """A spelling that is new may be an alias that was published a moment before it."""
        await wait_for_intakes(self._group, Topic.ENTITIES)

    def _home_id(self, label: Label) -> int:
        home = self._names.book.home(label.entity)
        facts = self._names.book.facts.get(home)
        try:
            return self._labels.number(label._replace(entity=home, group=label.group or (facts and facts.group) or ""))
        except InvalidEventError:  # There is no room for another label.
            return self._labels.number(label)
