from types import FrameType


class Stopped(BaseException):
    """SIGINT or SIGTERM. Typer would give a KeyboardInterrupt an exit status of its own."""


def stop(number: int, frame: FrameType | None) -> None:
    raise Stopped
