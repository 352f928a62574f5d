"""`cds.exposures`."""

from stream_app.events.fields import Event, Time


class Exposure(Event, frozen=True, kw_only=True):
    """The SA-CCR exposure at default of a netting set. It is no part of the IFRS 9 allowance."""

    id: str
    time: Time
    entity: str
    netting_set: str
    currency: str
    replacement_cost: float
    pfe: float
    ead: float
