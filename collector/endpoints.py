"""Parses and opens the addresses on which the collector listens."""

import socket
from ipaddress import ip_address

from whichlink.model.errors import InputError, WhichlinkError

DEFAULT_LISTEN = "tcp://127.0.0.1:9851"
DEFAULT_HTTP = "127.0.0.1:9850"
API = "/api/v1"


def is_local(endpoint: str) -> bool:
    """Say whether only this host can reach a ZeroMQ endpoint."""
    transport, _, address = endpoint.partition("://")
    if transport not in ("tcp", "ipc"):
        raise InputError(f"--listen {endpoint}: expected tcp://ADDRESS:PORT or ipc://PATH")
    try:
        return transport == "ipc" or ip_address(_split(address)[0]).is_loopback
    except ValueError:
        return False


def check_http_address(address: str) -> None:
    host, port = _split(address)
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--http {address}: expected HOST:PORT, such as {DEFAULT_HTTP}")


def http_listener(address: str) -> socket.socket:
    """Listen on ``HOST:PORT``, or take the inherited socket that ``fd:NUMBER`` names."""
    check_http_address(address)
    host, port = _split(address)
    try:
        if host == "fd":
            return socket.socket(fileno=int(port))
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, int(port)), family=family)
    except OSError as error:
        raise WhichlinkError(f"--http {address}: cannot listen: {error.strerror}") from None


def url_of(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _split(address: str) -> tuple[str, str]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), port
