from stream_app.agents.staging.calendar import Calendar
from stream_app.events.times import DAY, SECOND

NOW = 20_000 * DAY


def test_the_clock_follows_the_market_and_goes_on_by_whole_days_without_it():
    calendar = Calendar(clock=13_999, market_day=14_000, since=NOW)
    assert [calendar.due(NOW + elapsed) for elapsed in (0, DAY - 1, DAY, 90 * DAY)] == [14_000, 14_000, 14_001, 14_090]


def test_a_book_without_quotes_waits_ten_minutes_for_a_backfill_and_never_goes_back():
    assert [Calendar(since=NOW).due(NOW + seconds * SECOND) for seconds in (599, 601)] == [-1, 19_999]
    assert Calendar(clock=19_999, market_day=14_000, since=NOW).due(NOW) == 19_999


def test_a_market_day_that_is_sent_again_or_lies_in_the_future_moves_nothing():
    calendar = Calendar()
    for day in (19_998, 19_999, 19_995, 23_650):
        calendar.note_market(day, NOW)
    assert calendar.due(NOW) == 19_999
