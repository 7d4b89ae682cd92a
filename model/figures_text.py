"""Shares and durations in as few digits as a reader needs."""

_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def percent_text(share: float) -> str:
    """
    >>> [percent_text(share) for share in (0, 0.00003, 0.0512, 0.3, 0.996, 1)]
    ['0%', '0.003%', '5.1%', '30%', '99.6%', '100%']
    """
    percent = 100 * share
    rounded = round(percent, 1) if percent > 99 else float(f"{percent:.2g}")
    return f"{rounded:.10f}".rstrip("0").removesuffix(".") + "%"


def duration_text(seconds: float) -> str:
    """
    >>> [duration_text(seconds) for seconds in (0.84, 45, 600, 7 * 86400)]
    ['0.8 s', '45 s', '10 minutes', '7 days']
    """
    for unit, length_s in _UNITS:
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:,.0f} {unit}"
    return f"{round(seconds, 1 if seconds < 10 else 0):g} s"


def bound_text(loss_below: float, seconds: float) -> str:
    """
    >>> bound_text(0.003, 600)
    'under 0.3% lost in the last 10 minutes'
    """
    return f"under {percent_text(loss_below)} lost in the last {duration_text(seconds)}"
