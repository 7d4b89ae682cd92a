"""What can be asked of the planner. Each option is also a flag of `whichlink plan`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from math import inf
from typing import Any

from whichlink.model.errors import InputError


def _option(default: Any, method: str | None = None, allowed: Any = None) -> Any:
    """`allowed` is a pair of bounds, or a set of words."""
    return field(default=default, metadata={"method": method, "allowed": allowed})


@dataclass(frozen=True, kw_only=True)
class Options:
    solver: str = _option("best", allowed={"best", "greedy"})
    time_limit: float = _option(10.0, allowed=(0, inf))
    targets: Sequence[str] | None = _option(None)
    installed: Sequence[str] = _option(())

    faults: int = _option(1, "passive", (1, 4))

    survive: int = _option(0, "ttl", (0, 16))
    probe_cost: str = _option("hops", "ttl", {"hops", "count"})

    alpha: int = _option(10, "end-to-end", (1, inf))

    max_hops: int | None = _option(None, "source-routed", (1, inf))
    max_cost: float | None = _option(None, "source-routed", (0, inf))
    max_probes: int | None = _option(None, "source-routed", (1, inf))
    allow_return: bool = _option(False, "source-routed")
    source_route: str | None = _option(None, "source-routed", {"ipv4", "srv6"})

    budget: float | None = _option(None, "flows", (0, inf))
    coverage: float | None = _option(None, "flows", (0, 1))
    operating_budget: float | None = _option(None, "flows", (0, inf))
    utility: str = _option("linear", "flows", {"linear", "exponential"})
    sampling: str = _option("independent", "flows", {"independent", "coordinated"})
    failure_probability: float | None = _option(None, "flows", (0, 0.5))

    def changed(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}

    def check(self, method: str) -> None:
        changed = self.changed()
        for option in (f for f in fields(self) if f.name in changed):
            flag, value = f"--{option.name.replace('_', '-')}", changed[option.name]
            owner, allowed = option.metadata["method"], option.metadata["allowed"]
            if owner not in (None, method):
                raise InputError(f"{flag} is for --method {owner}, not {method}")
            if isinstance(allowed, set) and value not in allowed:
                raise InputError(f"{flag} must be {' or '.join(sorted(allowed))}, not {value!r}")
            if isinstance(allowed, tuple) and not (
                allowed[0] <= value <= allowed[1] and value < inf
            ):
                span = (
                    f"from {allowed[0]} to {allowed[1]}"
                    if allowed[1] < inf
                    else f"{allowed[0]} or more"
                )
                raise InputError(f"{flag} must be {span}, not {value:g}")
            if option.name in ("targets", "installed") and isinstance(value, str):
                raise InputError(f"{option.name} must be a list of names, not one text")
        if self.targets is not None and not self.targets:
            raise InputError("--targets names no link")
