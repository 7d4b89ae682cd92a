"""An availability report as a table, for the terminal and the printed page alike."""

from datetime import UTC, datetime

from whichlink.model.availability import TIMES, AvailabilityReport, Row
from whichlink.model.figures_text import percent_text

METHOD = (
    "Availability is the share of the known time in which a link was not down. Unknown time and "
    "maintenance are left out of it, and never count as up. Degraded is the time in which it lost "
    "or delayed packets beyond its threshold. Times are hours, minutes and seconds."
)


def title_of(report: AvailabilityReport) -> str:
    title = f"Availability from {utc_text(report.start)} to {utc_text(report.end)} UTC"
    return f"{title} (simulated)" if report.simulated else title


def naming_columns(report: AvailabilityReport) -> dict[str, list[str]]:
    """Return the columns that say what each row is of, by their headings."""
    rows = report.rows
    columns = {report.by or "link": [row.name or "(none)" for row in rows]}
    if not report.by:
        columns["circuit"] = [row.labels.get("circuit", "") for row in rows]
    columns["plan"] = [row.plan or "" for row in rows]
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def figure_columns(report: AvailabilityReport) -> dict[str, list[str]]:
    rows = report.rows
    columns = {"links": [str(len(row.links)) for row in rows]} if report.by else {}
    columns["availability"] = list(map(_availability_text, rows))
    for key in TIMES[1:]:
        columns[key.removesuffix("_s")] = [clock_text(getattr(row, key)) for row in rows]
    columns["loss"] = ["-" if row.loss is None else percent_text(row.loss) for row in rows]
    columns["round trip"] = [
        "-" if row.round_trip_ms is None else f"{row.round_trip_ms:.2f} ms" for row in rows
    ]
    columns["incidents"] = [str(row.incidents) for row in rows]
    return columns


def clock_text(seconds: float) -> str:
    """
    >>> clock_text(0), clock_text(93784.2)
    ('0:00:00', '26:03:04')
    """
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def utc_text(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%F %T}"


def _availability_text(row: Row) -> str:
    """It is rounded down, so that a link that was down never shows 100%."""
    if row.availability is None:
        return "-"
    return f"{round(row.availability * 1e9) // 1000 / 1e4:.4f}%"
