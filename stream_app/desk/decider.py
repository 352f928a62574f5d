"""Takes decisions to Kafka: at once, or as a proposal that a second analyst approves or rejects."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from msgspec import structs

from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import POLL_S, Mirror
from stream_app.desk.refusal import RefusedError
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import fold_name
from stream_app.events.review import Decision, Review
from stream_app.events.times import format_time

ECHO_TIMEOUT_S = 5


class Decider:
    def __init__(self, mirror: Mirror, kafka: KafkaLink) -> None:
        self._mirror, self._kafka = mirror, kafka
        self._deciding = asyncio.Lock()

    def new(self, **fields: Any) -> Decision:
        """A decision with a new id and the present time. Nothing is sent."""
        return Decision(id=uuid.uuid4().hex, time=format_time(self._mirror.clock()), **fields)

    @asynccontextmanager
    async def deciding(self) -> AsyncIterator[None]:
        """For a decision that depends on earlier ones. One is taken at a time, and only while the view is current."""
        async with self._deciding:
            for problem in self._mirror.health().problems:
                if problem.part in ("redis", "view", "backlog"):
                    raise RefusedError(503, f"Nothing was recorded, since the desk is not current. {problem.text}")
            yield

    async def submit(self, decision: Decision, needs_approval: bool) -> Decision:
        """Sends the decision with its effect or, if it needs approval, as a proposal. Gives what was sent."""
        if not needs_approval:
            return await self._enact(decision)
        await self._send([proposal := structs.replace(decision, step="proposed")])
        return proposal

    async def approve(self, proposal: Decision, approver: str, comment: str | None) -> Decision:
        """Sends the proposal's effect, and the record of its approval. Refuses the proposal's own author."""
        if fold_name(approver) == fold_name(proposal.author):
            raise RefusedError(403, "a proposal must be approved by someone other than its author")
        stamp = self.new(author=approver, kind=proposal.kind)
        changes = {"id": stamp.id, "time": stamp.time, "author": approver, "comment": comment}
        return await self._enact(structs.replace(proposal, step="approved", proposal=proposal.id, **changes), approver)

    async def reject(self, proposal: Decision, author: str, comment: str | None) -> Decision:
        """Its own author may, which takes it back."""
        if not comment:
            raise RefusedError(400, "a rejection needs a comment")
        subject = {"kind": proposal.kind, "entity": proposal.entity, "credit_event": proposal.credit_event}
        rejection = self.new(author=author, step="rejected", proposal=proposal.id, comment=comment, **subject)
        await self._send([rejection])
        return rejection

    async def _enact(self, decision: Decision, approver: str | None = None) -> Decision:
        """The effect goes first. If the record is then lost, the audit trail still shows the effect."""
        event = decision.credit_event and structs.replace(
            decision.credit_event, entered=decision.time, approver=approver
        )
        review = decision.review and structs.replace(decision.review, time=decision.time, approver=approver)
        decision = structs.replace(decision, credit_event=event, review=review)
        await self._send([each for each in (event, review, decision) if each])
        return decision

    async def _send(self, events: Sequence[CreditEvent | Review | Decision]) -> None:
        """Returns when they have come back through the view, so that the caller's next request sees them."""
        start = len(self._mirror.board.controls.log)
        await self._kafka.send(events, self._mirror.meta)
        with suppress(TimeoutError):
            async with asyncio.timeout(ECHO_TIMEOUT_S):
                while not self._are_logged(events, start):
                    await asyncio.sleep(POLL_S / 2)

    def _are_logged(self, events: Sequence[CreditEvent | Review | Decision], start: int) -> bool:
        logged = [each.decision or each.review or each.credit_event for each in self._mirror.board.controls.log[start:]]
        return all(event in logged for event in events)
