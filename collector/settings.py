"""What an operator can tune."""

from dataclasses import dataclass

from whichlink.model.errors import InputError
from whichlink.model.wire import MIN_INTERVAL_S


@dataclass(frozen=True)
class Settings:
    interval_s: float = 10.0
    loss_threshold: float = 0.001
    delay_threshold_ms: float = 5.0  # above the baseline

    def __post_init__(self) -> None:
        if not MIN_INTERVAL_S <= self.interval_s <= 3600:
            raise InputError(
                f"--interval must be from {MIN_INTERVAL_S} to 3600 seconds, not {self.interval_s:g}"
            )
        if not 0 < self.loss_threshold < 1:
            raise InputError("--loss-threshold must be above 0% and below 100%")
        if not 0 < self.delay_threshold_ms < float("inf"):
            raise InputError("--delay-threshold must be above 0ms")
