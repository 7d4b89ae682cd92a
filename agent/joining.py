"""Makes an agent's key pair, and has it enrolled with a token. Joining again changes nothing."""

import logging
import time
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import zmq

from whichlink.agent.uplink import Endpoint, connect
from whichlink.model import wire
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.keys import KeyPair
from whichlink.model.tokens import JoinToken

log = logging.getLogger(__name__)

_ASK_EVERY_S, _WARN_EVERY_S = 1.0, 60.0
_FOR_THE_OTHERS_S = 5.0  # once one collector has answered


class _TokenRefusedError(InputError):
    """The token is no good any more, which is no matter to an agent that has joined."""


def joined_key(token: JoinToken, name: str, collectors: Sequence[str], path: Path) -> KeyPair:
    """Return the key in this file, which is made if need be, once a collector has it."""
    is_new = not path.exists()
    if is_new:
        try:
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot make its folder: {error.strerror}") from None
        KeyPair.create().save_secret(path)
    key = KeyPair.load(path, needs_secret=True)
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        _enrol(context, token, wire.encode(wire.Join(agent=name, key=key.public)), collectors)
    except WhichlinkError as error:
        if is_new:
            path.unlink()  # or the next start would take it for enrolled
        if is_new or not isinstance(error, _TokenRefusedError):
            raise
        log.info("%s: going on with the key in %s, since %s", name, path, error)
    else:
        log.info("%s: enrolled, with the key in %s", name, path)
    finally:
        context.destroy(linger=0)
    return key


def _enrol(
    context: zmq.Context[zmq.Socket[bytes]], token: JoinToken, join: bytes, addresses: Sequence[str]
) -> None:
    sockets = {}
    for address in addresses:
        socket = context.socket(zmq.DEALER)
        refusals = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        sockets[connect(socket, Endpoint(address, token.collector_key), token.key)] = refusals
    give_up_at, warn_at = float("inf"), time.monotonic() + wire.SILENCE_S
    while sockets and (now := time.monotonic()) < give_up_at:
        if time.time() >= token.expires_at:
            expiry = datetime.fromtimestamp(token.expires_at)
            raise _TokenRefusedError(f"the token expired on {expiry:%F at %X}")
        if now >= warn_at:
            warn_at = now + _WARN_EVERY_S
            hint = "check the address, and that the token is of that collector's key"
            log.warning("no answer from %s; %s; still trying", " or ".join(addresses), hint)
        for socket in (socket for socket in sockets if socket.poll(50, zmq.POLLOUT)):
            socket.send(join, zmq.NOBLOCK)
        awaited = [(one, zmq.POLLIN) for pair in sockets.items() for one in pair]
        ready = dict(zmq.zmq_poll(awaited, int(_ASK_EVERY_S * 1000)))
        for socket, refusals in list(sockets.items()):
            answer = wire.decode(socket.recv()) if socket in ready else None
            if isinstance(answer, wire.Refusal):
                raise InputError(f"the collector refuses to enrol this agent: {answer.reason}")
            if answer or (refusals in ready and len(sockets) > 1):
                del sockets[socket]
                give_up_at = min(give_up_at, now + _FOR_THE_OTHERS_S) if answer else give_up_at
            elif refusals in ready and give_up_at == float("inf"):
                raise _TokenRefusedError("the collector does not know the token; was it revoked?")
