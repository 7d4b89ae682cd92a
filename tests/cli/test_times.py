import os
import time
from datetime import UTC, datetime

import pytest

from whichlink.cli.times import parse_moment, parse_span, parse_start, shown
from whichlink.model.errors import InputError

NOW = datetime(2026, 3, 30, 10, 0, tzinfo=UTC).timestamp()  # a Monday, a day after summer time came


@pytest.fixture(autouse=True)
def in_berlin(monkeypatch):
    monkeypatch.setitem(os.environ, "TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize(
    ("typed", "utc"),
    [
        ("03:12", "03-30 01:12:00"),
        ("15:04:05", "03-29 13:04:05"),
        ("3:12pm", "03-29 13:12:00"),
        ("yesterday 01:30", "03-29 00:30:00"),
        ("03:12 UTC", "03-30 03:12:00"),
        ("03:12 UTC+2", "03-30 01:12:00"),
        ("2026-03-01T03:12:00Z", "03-01 03:12:00"),
        ("2026-03-01 03:12", "03-01 02:12:00"),
        ("2026-03-01 03:12 -05:00", "03-01 08:12:00"),
        ("03:12 America/New_York", "03-30 07:12:00"),
        ("fri 9:00", "03-27 08:00:00"),
        ("March 3 18:00", "03-03 17:00:00"),
        ("03:12 GMT", "03-30 03:12:00"),
        ("03:12 CET", "03-30 02:12:00"),
        ("03:12 UTC +2", "03-30 01:12:00"),
        ("last monday 9:00", "03-23 08:00:00"),
        ("yesterday noon", "03-29 10:00:00"),
        ("an hour ago", "03-30 09:00:00"),
        ("20m ago", "03-30 09:40:00"),
        ("1 hour 30 minutes ago", "03-30 08:30:00"),
        (f"{NOW - 60:.0f}", "03-30 09:59:00"),
    ],
)
def test_a_time_is_the_last_one_that_fits(typed, utc):
    assert shown(parse_moment(typed, NOW).time, UTC) == f"2026-{utc} UTC"


def test_a_time_is_shown_in_the_zone_that_was_typed_or_else_the_local_one():
    for typed, said in (("03:12", "03:12:00 CEST"), ("03:12 -05:00", "03:12:00 UTC-05:00")):
        moment = parse_moment(typed, NOW)
        assert shown(moment.time, moment.zone) == f"2026-03-30 {said}"


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("25:00", "expected a time"),
        ("", "expected a time"),
        ("3", "expected a time"),
        ("03:12-03:20", "expected a time"),
        ("03.12", "expected a time"),
        ("01.03.2026 03:12", "expected a time"),
        ("31st 9:00", "expected a time"),
        ("2026-03", "expected a time"),
        ("03:12 XYZ", "is not known here"),
        ("03:12 Mars/Olympus", "expected a time"),
        ("2027-01-01", "is in the future"),
        ("soon ago", "expected a duration"),
    ],
)
def test_a_bad_time_is_refused_with_its_cause(typed, cause):
    with pytest.raises(InputError, match=cause):
        parse_moment(typed, NOW)


@pytest.mark.parametrize("typed", ["", "5", "0s", "1.2.3h", "2 parsecs", "-1h", "999y"])
def test_a_bad_duration_is_refused(typed):
    with pytest.raises(InputError, match="duration"):
        parse_span(typed)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("02:00 UTC", "2026-03-02 02:00"),
        ("11:00 UTC", "2026-03-01 11:00"),
        ("09:00 UTC", "2026-03-02 09:00"),
        ("sun 09:00 UTC", "2026-03-01 09:00"),
        ("March 1 09:00 UTC", "2026-03-01 09:00"),
        ("Feb 20 09:00 UTC", "2027-02-20 09:00"),
        ("last fri 09:00 UTC", "2026-02-27 09:00"),
        ("tomorrow 11:00 UTC", "2026-03-02 11:00"),
        ("in 20m", "2026-03-01 12:20"),
    ],
)
def test_the_start_of_four_hours_as_it_is_typed_at_noon_on_a_sunday(text, start):
    noon = 1772366400
    assert shown(parse_start(text, noon, 4 * 3600).time, UTC) == f"{start}:00 UTC"
