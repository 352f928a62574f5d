"""The layouts that a table can have, and what all of them can tell."""

from stream_app.events.curve import Curve
from stream_app.events.fields import Event
from stream_app.events.quote import Quote
from stream_app.events.share_price import SharePrice
from stream_app.files.formats.table import Body, TableRow
from stream_app.files.quotes.layout import QuoteLayout
from stream_app.files.quotes.trade_reports import TradeLayout
from stream_app.files.reference.curve_table import CurveLayout
from stream_app.files.reference.eiopa import EiopaLayout
from stream_app.files.reference.records import RecordLayout
from stream_app.files.reference.share_table import ShareLayout

TableLayout = QuoteLayout | TradeLayout | CurveLayout | EiopaLayout | ShareLayout | RecordLayout


def event_of(layout: TableLayout) -> type[Event]:
    if isinstance(layout, RecordLayout):
        return layout.kind
    if isinstance(layout, ShareLayout):
        return SharePrice
    return Quote if isinstance(layout, QuoteLayout | TradeLayout) else Curve


def parts_of(layout: TableLayout) -> tuple[TableRow, Body]:
    """The titles and what is below them."""
    if isinstance(layout, QuoteLayout | CurveLayout | ShareLayout):
        return layout.frame.titles, layout.frame.body
    return layout.titles, layout.body


def uses_of(layout: TableLayout) -> dict[int, str]:
    """What each column that is not simply unused is taken for."""
    if isinstance(layout, RecordLayout):
        return {column: field for field, column in layout.columns.items()}
    if isinstance(layout, TradeLayout):
        return {column: field for field, column in (layout.life_cycle | layout.published).items()}
    if isinstance(layout, EiopaLayout):
        return {column: "zero rates" for column, title in enumerate(layout.titles.cells) if title}
    uses = dict.fromkeys(layout.frame.date_columns, "time")
    if isinstance(layout, ShareLayout):
        named = {} if layout.entity_column is None else {layout.entity_column: "entity"}
        return uses | named | dict.fromkeys(layout.names, "share price")
    uses |= {column: field for field, column in layout.keys.items()}
    if isinstance(layout, CurveLayout):
        return uses | dict.fromkeys(layout.rates, "interest rate")
    prices = {column.index: field for series in layout.series for field, column in series.prices.items()}
    return uses | prices | {column: subject.value for column, subject in layout.objections.items()}
