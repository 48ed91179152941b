"""One request and its reply, across restarts of the daemon."""

import json
import logging
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

import zmq

from simsched import __version__
from simsched.client.folder import Folder
from simsched.client.keys import read_key
from simsched.client.messages import PROTOCOL, Hello, Request, Stop, VersionError, Wait, encode_request, error_from
from simsched.client.starting import start_daemon
from simsched.model import InputError, SimschedError

MOST_ATTEMPTS = 50  # a request that kills every daemon must not be sent for ever
_DENIED = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_LOST = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_RESTART = "run `simsched daemon stop` (running jobs go on), and the next command starts this version"


class Transport:
    """Every request is safe to repeat, so one whose daemon vanishes is sent again. It holds no open socket."""

    def __init__(self, folder: Folder, address: str | None, key: str | Path | None, timeout: float) -> None:
        if address is not None and (not address.startswith("tcp://") or key is None):
            raise InputError("another machine's daemon needs an address, tcp://HOST:PORT, and a key file")
        self.folder, self.address, self._timeout = folder, address, timeout
        self._key = read_key(key) if address and key else None

    def ask(self, request: Request) -> Any:
        """The result; None from `hello` and `stop` if no daemon runs here, since they start none."""
        frame, basic = encode_request(request), isinstance(request, Hello | Stop)
        seconds = self._timeout + (request.timeout if isinstance(request, Wait) else 0.0)
        for attempt in range(MOST_ATTEMPTS):
            if self.address:
                reply = self._exchange(self.address, frame, seconds)
                if reply is None and (basic or attempt >= 10):
                    cause = "none listens there, or the key file was made for another"
                    raise SimschedError(f"cannot reach a daemon at {self.address}: {cause}")
                time.sleep(0 if reply else 0.05 * attempt)
            else:
                if not self.folder.has_daemon():
                    if basic:
                        return None
                    start_daemon(self.folder)
                with self.folder.socket_path() as path:
                    reply = self._exchange(f"ipc://{path}", frame, seconds)
            if reply is not None:
                return _result(reply, basic)
        raise SimschedError(f"the daemon keeps ending before it answers; see {self.folder.log}")

    def _exchange(self, endpoint: str, frame: bytes, seconds: float) -> bytes | None:
        """None if the connection is lost first."""
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        with context.socket(zmq.DEALER) as socket:
            socket.linger = 0
            if self._key:
                socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = map(str.encode, self._key)
                socket.ipv6, socket.connect_timeout = "[" in endpoint, 5000
            with socket.get_monitor_socket(_DENIED | _LOST) as monitor:
                try:
                    socket.connect(endpoint)
                    socket.send(frame, copy=False)
                    poller = zmq.Poller()
                    poller.register(socket, zmq.POLLIN)
                    poller.register(monitor, zmq.POLLIN)
                    if not poller.poll(int(seconds * 1000)):
                        raise SimschedError(f"the daemon has not answered in {seconds:g} s")
                    if socket.poll(20):  # a last reply and the disconnection may arrive together
                        return bytes(socket.recv())
                    if _event(monitor) & _DENIED:
                        raise SimschedError(f"the daemon at {endpoint} does not accept this key")
                    return None
                except zmq.ZMQError as error:
                    raise InputError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None
                finally:
                    socket.disable_monitor()


def _event(monitor: "zmq.Socket[bytes]") -> int:
    """As zmq_socket_monitor lays it out. pyzmq's reader imports asyncio, which is a fifth of a command's start-up."""
    return int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)


def _result(frame: bytes, any_protocol: bool) -> Any:
    try:
        reply = json.loads(frame)
        protocol, version = reply["protocol"], str(reply["version"])
    except (ValueError, KeyError, TypeError):
        raise SimschedError("what answers on the daemon's socket is not a simsched daemon") from None
    if protocol != PROTOCOL and not any_protocol:
        raise VersionError(
            f"the daemon is simsched {version} (protocol {protocol}), and this is {__version__} (protocol {PROTOCOL}); "
            f"{_RESTART}"
        )
    if version != __version__:
        _warn_of(version)
    if "error" in reply:
        raise error_from(reply["error"])
    return reply["result"]


@cache
def _warn_of(version: str) -> None:
    logging.getLogger("simsched").warning(
        "the daemon is simsched %s, and this is %s; %s", version, __version__, _RESTART
    )
