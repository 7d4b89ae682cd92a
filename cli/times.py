"""Times as people type them, and as they are shown: always with the zone."""

import re
import warnings
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser, tz
from dateutil.relativedelta import relativedelta

from whichlink.model.errors import InputError
from whichlink.model.quantities import parse_seconds

_EXAMPLES = "03:12, 'yesterday 15:04', '2026-03-01 03:12 UTC' or '20m ago'"
_DAYS_AGO = {"today": 0, "yesterday": 1}
_UNITS = {"sec": "s", "second": "s", "minute": "m", "mins": "m", "hour": "h", "hr": "h", "day": "d"}
_LONGER_UNITS = {"w": 7, "week": 7, "mo": 30, "month": 30, "y": 365, "year": 365}  # in days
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
    if re.fullmatch(r"@?[0-9]{7}(|[0-9]{2,3})(\.[0-9]+)?|@[0-9]{1,11}", typed):
        moment = Moment(float(typed.removeprefix("@")), 0, None)
    elif ago := re.fullmatch(r"(.+)\bago|-(.+)", typed, re.IGNORECASE):
        moment = Moment(max(0, now - parse_span(ago[1] or ago[2])), 0, None)
    else:
        try:
            moment = _on_the_calendar(typed, now)
        except parser.UnknownTimezoneWarning:
            advice = "give an offset such as +01:00, or a name such as Europe/Berlin"
            raise InputError(f"the zone in {text!r} is not known here; {advice}") from None
        except (ValueError, OverflowError, OSError, ZoneInfoNotFoundError):
            raise InputError(f"expected a time such as {_EXAMPLES}, got {text!r}") from None
    if moment.time > now:
        raise InputError(f"{text!r} is in the future: it is {shown(now, moment.zone)} now")
    if moment.time < 0:
        raise InputError(f"{text!r} is before 1970")
    return moment


def shown(time: float, zone: tzinfo | None = None) -> str:
    return f"{datetime.fromtimestamp(time, UTC).astimezone(zone):%F %T %Z}"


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


def _on_the_calendar(typed: str, now: float) -> Moment:
    words = typed.split()
    zone: tzinfo | None = None
    if words and re.fullmatch(r"[A-Za-z_]+(/[A-Za-z_+-]+[0-9]*)+", words[-1]):
        zone = ZoneInfo(words.pop())
    days_ago = next((_DAYS_AGO[w.lower()] for w in words if w.lower() in _DAYS_AGO), None)
    rest = " ".join(word for word in words if word.lower() not in (*_DAYS_AGO, "last"))
    # dateutil reads UTC+2 as POSIX does, and so as two hours behind.
    rest = re.sub(r"(?i)\b(UTC|GMT)(?=[+-][0-9])", "", re.sub(r"(?i)\butc$", "UTC", rest))
    if rest.isdigit() and len(rest) != len("20260301"):
        raise ValueError(rest)  # it could be an hour or a day

    def read(default: datetime) -> datetime:
        with warnings.catch_warnings():
            warnings.simplefilter("error", parser.UnknownTimezoneWarning)
            return parser.parse(rest, default=default) if rest or days_ago is None else default

    # What stays the same under two defaults has been typed.
    one, other = read(datetime(2000, 1, 1)), read(datetime(2004, 3, 2, 1, 1, 1))
    if one.tzinfo and not isinstance(one.tzinfo, tz.tzlocal):
        offset = one.utcoffset() or timedelta()
        zone = timezone(offset) if offset else UTC
    today = datetime.fromtimestamp(now, UTC).astimezone(zone).replace(tzinfo=None)
    today = today.replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(days_ago or 0)
    found = read(today).replace(tzinfo=zone)
    if found.timestamp() > now and days_ago is None and one.year != other.year:
        if one.month == other.month:
            found -= relativedelta(years=1)
        elif one.day == other.day or not re.search(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)", rest):
            found -= relativedelta(months=1) if one.day == other.day else timedelta(1)
        else:
            found -= timedelta(7)
    lengths_s = ((one.hour != other.hour, 86400), (one.second != other.second, 60))
    return Moment(found.timestamp(), next((s for is_so, s in lengths_s if is_so), 0), zone)
