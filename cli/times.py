"""Times as people type them, and as they are shown: always with the zone."""

import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser
from dateutil.relativedelta import relativedelta

from whichlink.model.errors import InputError
from whichlink.model.quantities import parse_seconds

_EXAMPLES = "03:12, 'yesterday 15:04', '2026-03-01 03:12 UTC' or '20m ago'"
_EXAMPLES_AHEAD = "02:00, 'tomorrow 02:00', '2026-03-01 02:00 UTC' or 'in 20m'"
_UNIX_TIME = r"@?[0-9]{7}(|[0-9]{2,3})(\.[0-9]+)?|@[0-9]{1,11}"
_DAYS_AGO = {"tomorrow": -1, "today": 0, "yesterday": 1}
_CLOCK_WORDS = {"noon": "12:00", "midnight": "00:00"}
# A lone number, a range that would pass for an offset, and a date that could be read two ways.
_AMBIGUOUS = r"^[0-9]{1,7}$|(^| )[0-9]+:[0-9]+-[0-9]+:|(^| )[0-9]{1,2}[./-][0-9]{1,2}\b"
_UNITS = {"sec": "s", "second": "s", "minute": "m", "mins": "m", "hour": "h", "hr": "h", "day": "d"}
_LONGER_UNITS = {"w": 7, "week": 7, "mo": 30, "month": 30, "y": 365, "year": 365}  # in days
_STILL_TODAYS_S = 2 * 3600  # for a start that has passed; later on, tomorrow's is meant
_LONGEST_S = 100 * 365 * 86400


class Moment(NamedTuple):
    time: float  # Unix time
    length_s: float  # of what was typed: "03:12" means a whole minute, and a date a whole day
    zone: tzinfo | None  # that was typed


def parse_span(text: str) -> float:
    """
    >>> parse_span("90 minutes"), parse_span("2w")
    (5400.0, 1209600.0)
    """
    seconds = 0.0
    parts = re.findall(r"([0-9.]+)\s*([a-z]+)\s*", typed := text.strip().lower())
    if not parts or re.sub(r"[0-9.]+\s*[a-z]+\s*", "", typed):
        raise InputError(f"expected a duration such as 90s, 30m, 1h or 2d, got {text!r}")
    for amount, unit in parts:
        word = unit.removesuffix("s") if unit.removesuffix("s") in _UNITS | _LONGER_UNITS else unit
        if word in _LONGER_UNITS:
            seconds += parse_seconds(f"{amount}d") * _LONGER_UNITS[word]
        else:
            seconds += parse_seconds(amount + _UNITS.get(word, word))
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(f"a duration must be above 0s, and at most 100y, not {text!r}")
    return seconds


def parse_moment(text: str, now: float) -> Moment:
    """Where the day or the year is left out, the last such time is meant.

    >>> noon = 1772366400  # on Sunday, 1 March 2026, in UTC
    >>> [shown(parse_moment(text, noon).time, UTC) for text in ("3:12pm UTC", "fri 9:00 +01:00")]
    ['2026-02-28 15:12:00 UTC', '2026-02-27 08:00:00 UTC']
    """
    typed = text.strip()
    if typed.lower() == "now":
        return Moment(now, 0, None)
    if re.fullmatch(_UNIX_TIME, typed):
        moment = Moment(float(typed.removeprefix("@")), 0, None)
    elif ago := re.fullmatch(r"(.+)\bago|-(.+)", typed, re.IGNORECASE):
        moment = Moment(max(0, now - parse_span(re.sub(r"^an? ", "1 ", ago[1] or ago[2]))), 0, None)
    else:
        with _as_input_error(text, _EXAMPLES):
            moment = _on_the_calendar(typed, now)
    if moment.time > now:
        raise InputError(f"{text!r} is in the future: it is {shown(now, moment.zone)} now")
    if moment.time < 0:
        raise InputError(f"{text!r} is before 1970")
    return moment


def parse_start(text: str, now: float, length_s: float) -> Moment:
    """Where the day or the year is left out, the first such time whose length is not over is meant.

    >>> noon = 1772366400  # on Sunday, 1 March 2026, in UTC
    >>> [shown(parse_start(text, noon, 3600).time, UTC) for text in ("2:00 UTC", "11:30Z")]
    ['2026-03-02 02:00:00 UTC', '2026-03-01 11:30:00 UTC']
    """
    typed = text.strip()
    if typed.lower() == "now":
        return Moment(now, 0, None)
    if re.fullmatch(_UNIX_TIME, typed):
        return Moment(float(typed.removeprefix("@")), 0, None)
    if ahead := re.fullmatch(r"in\b(.+)|\+(.+)", typed, re.IGNORECASE):
        return Moment(now + parse_span(ahead[1] or ahead[2]), 0, None)
    with _as_input_error(text, _EXAMPLES_AHEAD):
        return _on_the_calendar(typed, now, None if "last" in typed.lower() else length_s)


def shown(seconds: float, zone: tzinfo | None = None) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC).astimezone(zone):%F %T %Z}"


def shown_span(start: float, end: float, zone: tzinfo | None = None) -> str:
    """
    >>> shown_span(0, 90, UTC)
    '1970-01-01 00:00:00 to 00:01:30 UTC'
    """
    first = shown(start, zone).split(" ")
    last = shown(end, zone).split(" ")
    if first[2:] == last[2:]:
        del first[2:]
        if first[0] == last[0]:
            del last[0]
    return f"{' '.join(first)} to {' '.join(last)}"


@contextmanager
def _as_input_error(text: str, examples: str) -> Iterator[None]:
    try:
        yield
    except parser.UnknownTimezoneWarning:
        advice = "give an offset such as +01:00, or a name such as Europe/Berlin"
        raise InputError(f"the zone in {text!r} is not known here; {advice}") from None
    except (ValueError, OverflowError, OSError, ZoneInfoNotFoundError):
        raise InputError(f"expected a time such as {examples}, got {text!r}") from None


def _on_the_calendar(typed: str, now: float, ahead_for_s: float | None = None) -> Moment:
    """Of a time that comes again and again, take the last; or the next of a span of that length."""
    words = [_CLOCK_WORDS.get(word.lower(), word) for word in typed.split()]
    zone: tzinfo | None = None
    if words and re.fullmatch(r"[A-Za-z_]+(/[A-Za-z_+-]+[0-9]*)+", words[-1]):
        zone = ZoneInfo(words.pop())
    days_ago = next((_DAYS_AGO[w.lower()] for w in words if w.lower() in _DAYS_AGO), None)
    rest = " ".join(word for word in words if word.lower() not in (*_DAYS_AGO, "last"))
    # dateutil reads UTC+2 as POSIX does, and so as two hours behind.
    rest = re.sub(r"(?i)\b(UTC|GMT) *(?=[+-][0-9])", "", re.sub(r"(?i)\butc$", "UTC", rest))
    if re.search(_AMBIGUOUS, rest):
        raise ValueError(rest)

    def read(default: datetime) -> datetime:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            return parser.parse(rest, default=default, tzinfos=_zones()) if rest else default

    # What stays the same under two defaults has been typed.
    one = read(datetime(2000, 1, 1))
    other = read(datetime(2004, 3, 2, 1, 1, 1))
    has_day = one.day == other.day
    has_weekday = bool(re.search(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)", rest))
    if not (rest or days_ago is not None) or has_day != (one.month == other.month):
        raise ValueError(rest)
    if (offset := one.utcoffset()) is not None:
        name = one.tzname()
        zone = timezone(offset, name) if name and offset else timezone(offset)
    today = datetime.fromtimestamp(now, UTC).astimezone(zone).replace(tzinfo=None)
    midnight = today.replace(hour=0, minute=0, second=0, microsecond=0)
    found = read(midnight - timedelta(days_ago or 0)).replace(tzinfo=zone)
    is_last = has_weekday and "last" in typed.lower() and found.date() == today.date()
    if days_ago is None and one.year != other.year:
        cycle = relativedelta(years=1) if has_day else relativedelta(days=7 if has_weekday else 1)
        if ahead_for_s is not None:
            is_daily = not (has_day or has_weekday)
            earliest = now - (min(ahead_for_s, _STILL_TODAYS_S) if is_daily else ahead_for_s)
            times = found - cycle, found, found + cycle
            found = next(time for time in times if time.timestamp() >= earliest)
        elif found.timestamp() > now or is_last:
            found -= cycle
    length = timedelta(seconds=60 if one.second != other.second else 0)
    if one.hour != other.hour:
        length = timedelta(1)
    return Moment(found.timestamp(), (found + length).timestamp() - found.timestamp(), zone)


def _zones() -> dict[str, int]:
    """A zone's abbreviation has one offset all year, whichever the local clock now has."""
    return {time.tzname[1]: -time.altzone, time.tzname[0]: -time.timezone, "UTC": 0, "GMT": 0}


def seconds_up_to(option: str, text: str, longest_s: float, longest: str) -> float:
    """Read an option's duration. `longest` is how an error words the bound."""
    try:
        seconds = parse_seconds(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    if not 0 < seconds <= longest_s:
        raise InputError(f"{option} must be above 0s, and at most {longest}")
    return seconds
