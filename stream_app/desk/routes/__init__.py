"""The HTTP API. A name goes in the query, not in the path, where a slash or two dots would not survive a proxy."""

from typing import Any

from stream_app.desk.access import Access
from stream_app.desk.decider import Decider
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.month_end import MonthEnd
from stream_app.desk.openapi import document
from stream_app.desk.positions import Positions
from stream_app.desk.route import Route
from stream_app.desk.routes.actions import ActionRoutes
from stream_app.desk.routes.book import BookRoutes
from stream_app.desk.routes.session import SessionRoutes
from stream_app.desk.routes.watch import WatchRoutes
from stream_app.staging.settings import StagingSettings


def routes_of(
    mirror: Mirror, access: Access, link: KafkaLink, positions: Positions, staging: StagingSettings
) -> list[Route]:
    async def openapi() -> dict[str, Any]:
        """This document."""
        return document(routes)

    month_end = MonthEnd(mirror, positions, link)
    routes = [
        *WatchRoutes(mirror, access, link, positions).routes,
        *BookRoutes(mirror, positions, month_end, staging).routes,
        *ActionRoutes(mirror, link, Decider(mirror, link), positions, month_end).routes,
        *SessionRoutes(access).routes,
        Route("GET", "/openapi.json", openapi),
    ]
    return routes
