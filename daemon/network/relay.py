"""A listening socket that admits only so many clients at once, and passes their bytes to libzmq and back.

libzmq accepts every connection, and aborts the process when it has no file descriptor left for one. Here a client for
which there is no room stays in the kernel's queue, which costs no descriptor.
"""

import math
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from simsched.client.connection import check_free_files

from ..loop import Loop

FILES_PER_CLIENT = 3  # its connection, and both ends of the one to libzmq
SPARE_FILES = 6  # that must be free besides, whatever the capacity says
CHUNK = 1 << 18  # bytes
CROWDED_FOR = 1.0  # seconds after a client last had to queue
# While others queue, a client loses its place after so many seconds of silence, or at any pause once its turn is over.
LONGEST_SILENCE = 0.5
LONGEST_TURN = 5.0
SECONDS_BETWEEN_EVICTIONS = 0.05


class _Tunnel:
    """One client's connection, and the one to libzmq. `unsent` has the bytes that each has yet to take."""

    def __init__(self, outer: socket.socket, inner: socket.socket) -> None:
        self.outer = outer
        self.inner = inner
        self.unsent = {outer: b"", inner: b""}
        self.opened = self.last_active = time.monotonic()
        self.is_closing = False  # nothing more is read from the client

    def opposite(self, end: socket.socket) -> socket.socket:
        return self.inner if end is self.outer else self.outer


class Relay:
    """A listener that joins each client to a new connection to libzmq, which `connect` gives.

    `has_answered_all` says whether no request awaits its answer. Only then may a client be dropped for another.
    """

    def __init__(
        self,
        loop: Loop,
        listener: socket.socket,
        capacity: int,
        connect: Callable[[], socket.socket],
        has_answered_all: Callable[[], bool],
    ) -> None:
        self.latest_peer = ""
        self._loop = loop
        self._listener = listener
        self._capacity = capacity
        self._connect = connect
        self._has_answered_all = has_answered_all
        self._tunnels: set[_Tunnel] = set()
        self._ends: dict[int, tuple[_Tunnel, socket.socket]] = {}  # the watched sockets, by descriptor
        self._last_queued = -math.inf
        self._poller = select.epoll()
        listener.setblocking(False)
        self._poller.register(listener, select.EPOLLIN)
        loop.watch(self._poller.fileno(), self._handle_events)

    @property
    def is_crowded(self) -> bool:
        return time.monotonic() - self._last_queued < CROWDED_FOR

    def close(self, patience: float) -> None:
        """Stop listening, and pass on the last answers. Call this once libzmq has closed its sockets."""
        self._poller.unregister(self._listener)
        self._listener.close()
        deadline = time.monotonic() + patience
        while self._tunnels and time.monotonic() < deadline:
            self._handle_events(SECONDS_BETWEEN_EVICTIONS)

    def _handle_events(self, timeout: float = 0.0) -> None:
        has_queue = False
        for descriptor, events in self._poller.poll(timeout):
            if descriptor in self._ends:
                self._pass_on(*self._ends[descriptor], events)
            has_queue |= descriptor == self._listener.fileno()
        if has_queue:
            self._admit()

    def _admit(self) -> None:
        try:
            if len(self._tunnels) < self._capacity:
                self._open_tunnel()
                return
        except BlockingIOError:
            return
        except OSError:  # the rest of the daemon has taken the descriptors
            pass
        self._last_queued = time.monotonic()
        self._poller.modify(self._listener, 0)
        if not self._loop.is_set(self):
            self._loop.after(self, SECONDS_BETWEEN_EVICTIONS, self._evict)

    def _open_tunnel(self) -> None:
        check_free_files(FILES_PER_CLIENT + SPARE_FILES)
        outer, peer = self._listener.accept()
        try:
            if outer.family != socket.AF_UNIX:
                outer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                outer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                self.latest_peer = peer[0]
            inner = self._connect()
        except OSError:
            outer.close()
            raise
        outer.setblocking(False)
        inner.setblocking(False)
        tunnel = _Tunnel(outer, inner)
        self._tunnels.add(tunnel)
        self._watch(tunnel)

    def _evict(self) -> None:
        """Drop silent clients to make room. Requests are safe to repeat, and ZeroMQ clients connect again."""
        now = time.monotonic()
        if self._has_answered_all():
            for tunnel in list(self._tunnels):
                allowed = LONGEST_SILENCE if now - tunnel.opened < LONGEST_TURN else SECONDS_BETWEEN_EVICTIONS
                if now - tunnel.last_active > allowed:
                    self._drop_client(tunnel)
        self._poller.modify(self._listener, select.EPOLLIN)

    def _pass_on(self, tunnel: _Tunnel, end: socket.socket, events: int) -> None:
        tunnel.last_active = time.monotonic()
        other = tunnel.opposite(end)
        if not tunnel.unsent[other] and events & ~select.EPOLLOUT:
            try:
                data = end.recv(CHUNK)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                hang_up = self._drop_client if end is tunnel.outer else self._close_tunnel
                hang_up(tunnel)
                return
            if not tunnel.is_closing:
                tunnel.unsent[other] = data
        for target, data in tunnel.unsent.items():
            try:
                tunnel.unsent[target] = data[target.send(data) :] if data else data
            except BlockingIOError:
                pass
            except OSError:  # it has hung up, which its next read will show
                tunnel.unsent[target] = b""
        self._watch(tunnel)

    def _watch(self, tunnel: _Tunnel) -> None:
        """Poll the tunnel's sockets. One is read only when the other has taken all that came before."""
        for end in (tunnel.outer, tunnel.inner):
            events = 0
            if not tunnel.unsent[tunnel.opposite(end)]:
                events |= select.EPOLLIN
            if tunnel.unsent[end]:
                events |= select.EPOLLOUT
            self._unwatch(end)
            if events and not (tunnel.is_closing and end is tunnel.outer):
                self._ends[end.fileno()] = (tunnel, end)
                self._poller.register(end, events)

    def _unwatch(self, end: socket.socket) -> None:
        if self._ends.pop(end.fileno(), None):
            self._poller.unregister(end)

    def _drop_client(self, tunnel: _Tunnel) -> None:
        """Begin to close a tunnel. Its place is free only once libzmq has closed its descriptor too."""
        tunnel.is_closing = True
        tunnel.unsent = dict.fromkeys(tunnel.unsent, b"")
        with suppress(OSError):
            tunnel.inner.shutdown(socket.SHUT_WR)
        self._watch(tunnel)

    def _close_tunnel(self, tunnel: _Tunnel) -> None:
        self._tunnels.remove(tunnel)
        for end in (tunnel.outer, tunnel.inner):
            self._unwatch(end)
            end.close()
        if self._listener.fileno() >= 0:
            self._poller.modify(self._listener, select.EPOLLIN)
