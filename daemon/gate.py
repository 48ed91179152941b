"""The sockets that clients reach: the local one and, if asked for, TCP with CURVE."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import zmq
from zmq.utils import z85

from simsched.client.folder import SOCKET, Folder
from simsched.client.keys import Keyring
from simsched.client.messages import LARGEST_REQUEST, encode_error
from simsched.model import InputError, SimschedError

from .loop import Loop

MOST_PENDING = 16  # for each connection: requests that await an answer, and again answers that await reading
ZAP_ENDPOINT = "inproc://zeromq.zap.01"

Send = Callable[[bytes], None]
log = logging.getLogger("simsched")


class Gate:
    """Passes each request to `serve`, with a function that must be called once with the answer."""

    def __init__(self, loop: Loop, folder: Folder, listen: str | None, serve: Callable[[bytes, Send], None]) -> None:
        self._loop, self._folder, self._serve, self._keyring = loop, folder, serve, Keyring(folder)
        self._context = zmq.Context()
        self._pending: Counter[tuple[bool, bytes]] = Counter()
        self.address = self._listen(listen) if listen else None
        with folder.socket_path() as path:
            _bind(self._router(remote=False), f"ipc://{path}")
        (folder.path / SOCKET).chmod(0o600)

    def close(self) -> None:
        (self._folder.path / SOCKET).unlink(missing_ok=True)
        self._context.destroy(linger=250)

    def _listen(self, address: str) -> str:
        if not address.startswith("tcp://"):
            raise InputError(f"--listen takes tcp://ADDRESS:PORT, not {address!r}")
        if not self._keyring.allowed():
            raise InputError("TCP needs an allowed client; `simsched keys add NAME` makes one")
        judge = self._context.socket(zmq.REP)
        judge.bind(ZAP_ENDPOINT)  # first: without it, libzmq lets in every client that speaks CURVE
        self._loop.watch(judge, partial(self._judge, judge))
        router = self._router(remote=True)
        router.curve_secretkey, router.curve_server = self._keyring.server().secret.encode(), True
        router.zap_domain, router.ipv6 = b"simsched", "[" in address
        _bind(router, address)
        return router.getsockopt_string(zmq.LAST_ENDPOINT)

    def _router(self, remote: bool) -> zmq.Socket[bytes]:
        router = self._context.socket(zmq.ROUTER)
        router.maxmsgsize, router.backlog = LARGEST_REQUEST, 1024
        router.sndhwm, router.rcvhwm = 2 * MOST_PENDING, 2  # past the first, answers are dropped rather than awaited
        self._loop.watch(router, partial(self._receive, router, remote))
        return router

    def _judge(self, judge: zmq.Socket[bytes]) -> None:
        version, serial, _, address, _, mechanism, *credentials = judge.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        if key and key.decode() in self._keyring.allowed().values():
            judge.send_multipart([version, serial, b"200", b"OK", key, b""])
        else:
            log.warning("refused a client at %s, whose key is not allowed", address.decode(errors="replace"))
            judge.send_multipart([version, serial, b"400", b"unknown key", b"", b""])

    def _receive(self, router: zmq.Socket[bytes], remote: bool) -> None:
        try:
            peer, *frames = router.recv_multipart(zmq.DONTWAIT, copy=False)
        except zmq.Again:
            return
        envelope, who = [peer.bytes], (remote, peer.bytes)
        if len(frames) > 1 and not len(frames[0]):  # as a REQ socket sends
            envelope.append(frames.pop(0).bytes)

        def send(answer: bytes) -> None:
            self._pending[who] -= 1
            if not self._pending[who]:
                del self._pending[who]
            with suppress(zmq.ZMQError):
                router.send_multipart([*envelope, answer], zmq.DONTWAIT)

        self._pending[who] += 1
        if remote and frames[0].get("User-Id") not in self._keyring.allowed().values():
            send(encode_error(SimschedError("this key has been revoked")))
        elif len(frames) > 1:
            send(encode_error(InputError("a request is one frame")))
        elif self._pending[who] > MOST_PENDING:
            send(encode_error(InputError(f"a connection may await {MOST_PENDING} answers at most")))
        else:
            self._serve(frames[0].bytes, send)


def _bind(router: zmq.Socket[bytes], address: str) -> None:
    try:
        router.bind(address)
    except zmq.ZMQError as error:
        raise SimschedError(f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}") from None
