"""One spelling for each name, and one series for each doc clause, decided once every file has been read."""

from collections import Counter, defaultdict

import numpy as np
from numpy.typing import NDArray

from stream_app.events.labels import Label, Labels, Spelling
from stream_app.files.names import FileNames, commonest
from stream_app.files.report import Report, listed


class SeriesNames:
    """Gives provisional label ids while files are read. `settle` then maps them to the final labels."""

    def __init__(self) -> None:
        self.labels = Labels()  # Provisional: a doc clause is part of the seniority.
        self._without_clause: dict[int, Label] = {}
        self._counts = np.zeros(0, np.int64)

    @property
    def total(self) -> int:
        return int(self._counts.sum())

    def id_of(self, spelling: Spelling, clause: str = "") -> int:
        label_id = self.labels.id_of(spelling)
        if clause:
            label = self.labels[label_id]
            label_id = self.labels.id_of(label._replace(seniority=f"{label.seniority} {clause}"))
            self._without_clause[label_id] = label
        return label_id

    def count(self, label_ids: NDArray[np.int32]) -> None:
        counts = np.bincount(label_ids, minlength=len(self.labels))
        counts[: len(self._counts)] += self._counts
        self._counts = counts

    def settle(self, names: FileNames, report: Report) -> tuple[Labels, NDArray[np.int32]]:
        """The final labels, and the final id of each provisional one. The most quoted spelling and clause win.

        The id is -1 for a retired name.
        """
        counts = {label_id: count for label_id, count in enumerate(self._counts.tolist()) if count}
        used: Counter[str] = Counter()
        for label_id, count in counts.items():
            used[self.labels[label_id].entity] += count
        entities = names.choose(used)
        clauses: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
        contracts = {}
        for label_id, count in counts.items():
            label = self.labels[label_id]
            seniority = self._without_clause.get(label_id, label).seniority
            contracts[label_id] = entities[label.entity], seniority, label.currency
            clauses[contracts[label_id]][label.seniority] += count
        changed: dict[int, Label | None] = {}
        retired: Counter[str] = Counter()
        apart: dict[str, None] = {}
        for label_id, (entity, seniority, currency) in contracts.items():
            label, quoted = self.labels[label_id], clauses[entity, seniority, currency]
            if seniority in quoted or label.seniority != commonest(quoted):
                if label.seniority != seniority:
                    apart[f"{entity}: {label.seniority}"] = None
                seniority = label.seniority
            facts = names.facts(entity)
            group = label.group or (facts and facts.group) or ""
            if facts and facts.retired:
                changed[label_id] = None
                retired[entity] += counts[label_id]
            elif (entity, seniority, group) != (label.entity, label.seniority, label.group):
                changed[label_id] = label._replace(entity=entity, seniority=seniority, group=group)
        if retired:
            report.notes.append(f"left out {retired.total():,} quotes of retired names: {listed(retired)}")
        if apart:
            report.notes.append(f"further doc clauses of a name are series of their own: {listed(apart)}")
        if not changed:
            return self.labels, np.arange(len(self._counts), dtype=np.int32)
        final, ids = Labels(), np.zeros(len(self._counts), np.int32)
        for label_id in counts:
            settled = changed.get(label_id, self.labels[label_id])
            ids[label_id] = final.id_of(settled) if settled else -1
        return final, ids
