"""A route is declared once. Its checks and its part of the OpenAPI document both come from that declaration."""

import asyncio
import inspect
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, NamedTuple, Self, TypeVar, get_args, get_origin

import msgspec
from aiohttp import web
from msgspec import Meta, Struct

from stream_app.desk.access import Access, Identity
from stream_app.desk.refusal import RefusedError
from stream_app.desk.settings import UserRole
from stream_app.errors import InvalidEventError
from stream_app.events.codec import decode
from stream_app.events.review import Decision
from stream_app.files.formats.csv_export import to_csv

ROOT = "/api/v1"
MOST_EXPORTED = 200_000  # Rows of a CSV file, or instruments in a workbook.
_ONLY_FOR_THE_PAGE = ("spark", "rank", "stake", "seen", "generation")

T = TypeVar("T")


class Query(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class Paging(Query, kw_only=True):
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(ge=1, le=1_000)] = 100
    format: Annotated[Literal["json", "csv"], Meta(description="CSV has every row from `offset` on")] = "json"

    def end(self, total: int) -> int:
        """Where the page ends, in a list of that length. Refuses a CSV file of more than `MOST_EXPORTED` rows."""
        if self.format != "csv":
            return self.offset + self.limit
        if (rows := total - self.offset) > MOST_EXPORTED:
            raise RefusedError(
                400, f"a CSV file may have {MOST_EXPORTED:,} rows, and this has {rows:,}. Filter the list"
            )
        return total


class Page(Struct, Generic[T]):
    items: list[T]
    total: int
    next_offset: int | None

    @classmethod
    def of(cls, paging: Paging, everything: Sequence[T], total: int | None = None) -> Self:
        """With `total`, `everything` need only go as far as the page does."""
        total = len(everything) if total is None else total
        items = list(everything[paging.offset : paging.end(total)])
        end = paging.offset + len(items)
        return cls(items, total, end if items and end < total else None)


class Caller(NamedTuple):
    request: web.Request
    identity: Identity


@dataclass(frozen=True)
class Route:
    """The handler's parameters say what it takes: any of `query`, `body` and `caller`. Its docstring is published."""

    method: Literal["GET", "POST", "DELETE"]
    path: str
    handler: Callable[..., Awaitable[Any]]
    role: UserRole = "reader"
    status: int = 200
    answers: Any = None  # What a handler that builds its own response puts in it.
    media_type: str = "application/json"
    may_be_proposed: bool = False  # Whether it answers 202 with a proposal when a second person has to approve.

    def takes(self, parameter: str) -> Any:
        """The type of that parameter of the handler, or None if it has no such parameter."""
        return self.handler.__annotations__.get(parameter)

    @property
    def result(self) -> Any:
        return self.answers or self.takes("return")

    @property
    def is_paged(self) -> bool:
        return get_origin(self.result) is Page

    @property
    def description(self) -> str:
        return inspect.getdoc(self.handler) or ""

    def served(self, access: Access) -> web.RouteDef:
        """The aiohttp route: it checks the caller and the input, calls the handler and encodes the result."""

        async def serve(request: web.Request) -> web.StreamResponse:
            access.check_site(request)
            caller = Caller(request, access.identify(request))
            if self.role == "analyst" and caller.identity.role != "analyst":
                raise RefusedError(403, "only an analyst may do this")
            try:
                arguments = await self._arguments(caller)
                result = await self.handler(**arguments)
            except InvalidEventError as error:
                raise RefusedError(400, error.detail) from None
            if isinstance(result, web.StreamResponse):
                return result
            if self.is_paged and arguments["query"].format == "csv":
                name = attachment(f"{self.path.lstrip('/')}.csv")
                body = await asyncio.to_thread(to_csv, result.items, get_args(self.result)[0], _ONLY_FOR_THE_PAGE)
                return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=name)
            proposed = self.may_be_proposed and isinstance(result, Decision) and result.step == "proposed"
            return json_response(result, 202 if proposed else self.status)

        return web.RouteDef(self.method, ROOT + self.path, serve, {"allow_head": False} if self.method == "GET" else {})

    async def _arguments(self, caller: Caller) -> dict[str, Any]:
        arguments: dict[str, Any] = {"caller": caller} if self.takes("caller") else {}
        if query := self.takes("query"):
            try:
                arguments["query"] = msgspec.convert(dict(caller.request.query), query, strict=False)
            except msgspec.ValidationError as error:
                raise RefusedError(400, f"in the query: {error}") from None
        if body := self.takes("body"):
            if caller.request.content_type != "application/json":  # No form on another site can send this type.
                raise RefusedError(415, "the body must be application/json")
            arguments["body"] = decode(await caller.request.read(), body)
        return arguments


def json_response(value: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type="application/json")


def attachment(file_name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{file_name}"'}
