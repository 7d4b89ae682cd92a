"""Decides which keys an allow-list takes in and lets go. Each `now` is a Unix time."""

from collections.abc import Callable

from whichlink.model import wire
from whichlink.model.figures_text import duration_text
from whichlink.model.keys import AllowList, token_hash

SilentFor = Callable[[str], float]
"""Takes a monitor's name, and returns for how many seconds this run has not heard it."""

_MOST_KEYS = 50_000
_DAY_S = 86400
_DROPPED_AFTER_S = 7 * _DAY_S
_FORGOTTEN_AFTER_S = 3600  # so that the agents have had time to come back after a restart


def refusal_of(
    current: AllowList, token: str, join: wire.Join, silent_for: SilentFor, now: float
) -> wire.Refusal | None:
    if not current.takes_token(token, now):
        return wire.Refusal(reason="the token has expired or was revoked")
    if (owner := current.monitors.get(join.key)) is not None:
        is_its_own = owner == join.agent
        return (
            None if is_its_own else wire.Refusal(reason="this key is enrolled under another name")
        )
    if join.key == token or current.takes_token(join.key, now):
        return wire.Refusal(reason="a token's own key cannot be enrolled")
    if join.agent not in current.monitors.values():
        is_full = len(current.monitors) >= _MOST_KEYS
        return wire.Refusal(reason="the allow-list is full") if is_full else None
    taken = f"the name {join.agent!r} is enrolled with another key"
    if not (needed_s := _take_over_after_s(current, token)):
        remedy = "choose another --name, or free it with 'whichlink keys revoke'"
        return wire.Refusal(reason=f"{taken}; {remedy}")
    if silent_for(join.agent) < needed_s:
        wait = f"which must first be silent for {duration_text(needed_s)}"
        return wire.Refusal(reason=f"{taken}, {wait}", may_pass=True)
    return None


def with_joined(current: AllowList, token: str, join: wire.Join, now: float) -> AllowList:
    """Enrol a key that `refusal_of` lets in, in the place of any others of its name."""
    others = {key: name for key, name in current.monitors.items() if name != join.agent}
    joined = current.with_monitors(others | {join.key: join.agent})
    if not _take_over_after_s(current, token):
        return joined
    return joined.model_copy(update={"transient": (joined.transient or {}) | {join.key: int(now)}})


def tidied(current: AllowList, silent_for: SilentFor, now: float) -> AllowList:
    """Drop the transient keys that are long gone. The others' times are renewed once a day."""
    monitors = dict(current.monitors)
    transient = dict(current.transient or {})
    for key in monitors.keys() & transient.keys():
        silent_s = silent_for(monitors[key])
        if silent_s >= _FORGOTTEN_AFTER_S and now - transient[key] > _DROPPED_AFTER_S + _DAY_S:
            del monitors[key]
        elif silent_s < wire.SILENCE_S and now - transient[key] > _DAY_S:
            transient[key] = int(now)
    return current.model_copy(update={"transient": transient}).with_monitors(monitors)


def last_expiry(current: AllowList, now: float) -> int | None:
    """Return the time from which no agent can join, unless that has come."""
    return max((end for end in (current.tokens or {}).values() if end > now), default=None)


def _take_over_after_s(current: AllowList, token: str) -> float | None:
    return (current.take_overs or {}).get(token_hash(token))
