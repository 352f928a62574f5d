from stream_app.backtest.rating_actions import rating_actions
from stream_app.events.credit_event import CreditEvent


def rated(day, rating, agency="S&P", **fields):
    return CreditEvent(
        time=f"1970-01-{day + 1:02}", entity="Acme", kind="rating", agency=agency, rating=rating, **fields
    )


def changes(*events):
    return [(action.day, action.notches) for action in rating_actions(events)[0]["Acme"]]


def test_a_rating_without_its_previous_follows_the_same_agency():
    assert changes(rated(3, "BBB"), rated(1, "A"), rated(2, "Baa3", "Moody's"), rated(4, "Baa2", "Moody's")) == [
        (1, 0),
        (2, 0),
        (3, 3),
        (4, -1),
    ]


def test_a_stated_previous_wins():
    assert changes(rated(1, "A"), rated(2, "BBB", previous="BB+")) == [(1, 0), (2, -2)]


def test_a_watch_is_no_cut_but_shows_that_the_name_is_rated():
    assert changes(rated(1, "A", previous="A", watch="negative")) == []


def test_a_rating_after_a_withdrawal_starts_afresh():
    events = rated(1, "A"), rated(2, "NR"), rated(3, "B"), rated(4, "D", instrument="bond")
    assert changes(*events) == [(1, 0), (3, 0)]
    assert rating_actions(events)[1] == {"withdrawn, or on no long-term scale": 1, "not a rating of a name": 1}
