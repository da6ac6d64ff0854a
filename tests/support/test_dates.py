from datetime import UTC, datetime

from streamgmti.support.dates import utc_text


def test_an_instant_is_written_to_the_microsecond_even_if_it_is_whole():
    start = datetime(2026, 12, 31, 23, 59, 59, tzinfo=UTC)
    assert utc_text(start, 0) == "2026-12-31T23:59:59.000000Z"
    assert utc_text(start, 1.000002) == "2027-01-01T00:00:00.000002Z"
