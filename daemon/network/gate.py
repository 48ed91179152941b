"""The sockets that clients reach: the local one and, if asked for, TCP with CURVE."""

import logging
import os
import socket
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

import zmq
from zmq.utils import z85

from simsched.client.connection import check_threads
from simsched.client.folder import SOCKET, Folder
from simsched.client.keys import Keyring
from simsched.client.messages import LARGEST_REQUEST, encode_error, encode_result
from simsched.model import InputError, SimschedError
from simsched.system_errors import explain

from ..loop import Loop, as_message
from .listeners import BACKLOG, tcp_listener, unix_listener
from .relay import FILES_PER_CLIENT, Relay

MOST_PENDING = 16  # for each connection: requests that await an answer, and again answers that await reading
ZAP_ENDPOINT = "inproc://zeromq.zap.01"
LINGER = 0.25  # seconds for the last answers to leave
RESERVED_FILES = 18  # at least, for reading the database and the logs, for the supervisor and for workers
AMPLE_FILES = 16_384  # more than a user's processes could use up, so local clients reach libzmq directly

Serve = Callable[[bytes, "Endpoint"], Awaitable[str]]
log = logging.getLogger("simsched")


class Gate:
    """The daemon's sockets. Each request goes to `serve`, which gives the result in JSON or raises the error."""

    def __init__(self, loop: Loop, folder: Folder, listen: str | None, serve: Serve) -> None:
        self._loop = loop
        self._folder = folder
        self._keyring = Keyring(folder)
        check_threads()
        self._context = zmq.Context()
        self.address: str | None = None
        local = Endpoint(loop, self._context, serve, None)
        self._endpoints = [local]
        most_files = os.sysconf("SC_OPEN_MAX")
        relays_local = most_files < AMPLE_FILES
        relay_count = bool(listen) + relays_local
        if listen:
            self._listen_on_tcp(listen, serve, most_files, relay_count)
        with folder.socket_path() as path:
            if relays_local:
                self._relay(local, unix_listener(path), "local.sock", _capacity(most_files, relay_count))
            else:
                local.bind(path)
        (folder.own / SOCKET).chmod(0o600)

    @property
    def has_requests(self) -> bool:
        return not all(endpoint.has_answered_all() for endpoint in self._endpoints)

    def close(self) -> None:
        (self._folder.own / SOCKET).unlink(missing_ok=True)
        self._context.destroy(linger=int(LINGER * 1000))
        for endpoint in self._endpoints:
            if endpoint.relay:
                endpoint.relay.close(LINGER)

    def _listen_on_tcp(self, address: str, serve: Serve, most_files: int, relay_count: int) -> None:
        """Listen on TCP, always through a relay, since a stranger can open connections without a key."""
        if not address.startswith("tcp://"):
            raise InputError(f"--listen takes tcp://ADDRESS:PORT, not {address!r}")
        if not self._keyring.allowed():
            raise InputError("TCP needs an allowed client; `simsched keys add NAME` makes one")
        remote = Endpoint(self._loop, self._context, serve, self._keyring)
        self._endpoints.append(remote)
        authenticator = self._context.socket(zmq.REP)
        authenticator.bind(ZAP_ENDPOINT)  # first: without it, libzmq lets in every client that speaks CURVE
        self._loop.watch(authenticator, partial(self._authenticate, authenticator, remote))
        listener = tcp_listener(address)
        host, port = listener.getsockname()[:2]
        self.address = f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"
        self._relay(remote, listener, "remote.sock", _capacity(most_files, relay_count))

    def _relay(self, endpoint: "Endpoint", listener: socket.socket, name: str, capacity: int) -> None:
        with self._folder.socket_path(name) as path:
            endpoint.bind(path)
        endpoint.relay = Relay(self._loop, listener, capacity, partial(self._connect, name), endpoint.has_answered_all)

    def _connect(self, name: str) -> socket.socket:
        with self._folder.socket_path(name) as path, socket.socket(socket.AF_UNIX) as stream:
            stream.connect(path)
            return socket.socket(fileno=stream.detach())

    def _authenticate(self, authenticator: "zmq.Socket[bytes]", remote: "Endpoint") -> None:
        version, serial, _, _, _, mechanism, *credentials = authenticator.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key and key.decode() in self._keyring.allowed().values():
            authenticator.send_multipart([version, serial, b"200", b"OK", key, b""])
        else:
            peer = remote.relay and remote.relay.latest_peer
            log.warning("refused a client whose key is not allowed; the latest connection came from %s", peer)
            authenticator.send_multipart([version, serial, b"400", b"unknown key", b"", b""])


class Endpoint:
    """A ROUTER socket and its unanswered requests. With a keyring, it serves the holders of those keys alone."""

    def __init__(self, loop: Loop, context: "zmq.Context[zmq.Socket[bytes]]", serve: Serve, keyring: Keyring | None):
        self.relay: Relay | None = None
        self.is_remote = keyring is not None
        self._loop = loop
        self._serve = serve
        self._keyring = keyring
        self._pending: Counter[bytes] = Counter()  # the requests of each connection
        self._router = router = context.socket(zmq.ROUTER)
        router.maxmsgsize = LARGEST_REQUEST
        router.backlog = BACKLOG
        router.sndhwm = 2 * MOST_PENDING  # past this, answers are dropped rather than awaited
        router.rcvhwm = 2
        if keyring:
            router.curve_secretkey = keyring.server().secret.encode()
            router.curve_server = True
            router.zap_domain = b"simsched"
        loop.watch(router, self._receive)

    def bind(self, path: str) -> None:
        try:
            self._router.bind(f"ipc://{path}")
        except zmq.ZMQError as error:
            number = error.errno or 0
            raise SimschedError(explain(OSError(number, zmq.strerror(number)), f"listen on {path}")) from None

    @property
    def is_crowded(self) -> bool:
        """Whether clients queue for a connection. Long polls are then answered at once, to make room."""
        return self.relay is not None and self.relay.is_crowded

    def has_answered_all(self) -> bool:
        return not self._pending

    def _receive(self) -> None:
        with suppress(zmq.Again):
            self._loop.start(self._answer(self._router.recv_multipart(zmq.DONTWAIT, copy=False)))

    async def _answer(self, frames: list[zmq.Frame]) -> None:
        peer = frames.pop(0).bytes
        envelope = [peer, frames.pop(0).bytes] if len(frames) > 1 and not len(frames[0]) else [peer]  # as from a REQ
        self._pending[peer] += 1
        try:
            if self._keyring and frames[0].get("User-Id") not in self._keyring.allowed().values():
                raise SimschedError("this key has been revoked")
            if len(frames) > 1:
                raise InputError("a request is one frame")
            if self._pending[peer] > MOST_PENDING:
                raise InputError(f"a connection may await {MOST_PENDING} answers at most")
            answer = encode_result(await self._serve(frames.pop().bytes, self))
        except Exception as error:
            answer = encode_error(as_message(error))
        self._pending[peer] -= 1
        if not self._pending[peer]:
            del self._pending[peer]
        if self.is_crowded:
            answer = answer[:-1] + b',"crowded":true}'
        with suppress(zmq.ZMQError):
            self._router.send_multipart([*envelope, answer], zmq.DONTWAIT)


def _capacity(most_files: int, relay_count: int) -> int:
    """How many clients each relay may admit at once."""
    free = most_files - len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    for_clients = free - max(RESERVED_FILES, free // 4)
    return max(for_clients // (FILES_PER_CLIENT * relay_count), 1)
