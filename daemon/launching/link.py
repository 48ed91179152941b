"""The daemon's connection to the supervisor, which it starts when there is none."""

import logging
import socket
from collections.abc import Callable, Sequence

from simsched.client.folder import Folder
from simsched.model import SimschedError

from ..loop import Loop, as_message
from ..supervisor import messages
from ..supervisor.messages import AheadOrder, Channel, EndOrder, ForgetOrder, Order, RecallOrder
from ..supervisor.reports import Greeting, Report, decode_report
from .supervisor_process import start_supervisor

PAUSE_AFTER_TROUBLE = 1.0  # seconds
PAUSE_AFTER_FAILED_START = 0.25
MOST_FAILED_STARTS = 8  # in a row, after which the supervisor is taken to be broken

log = logging.getLogger("simsched")


class Link:
    """The connection to the supervisor. It holds orders until `send_held`, so that the store can be written first.

    `on_report` gets what the supervisor reports, and `on_failure` the reason why it cannot be started at all.
    """

    def __init__(
        self,
        loop: Loop,
        folder: Folder,
        arguments: Sequence[str],
        on_report: Callable[[Report], None],
        on_failure: Callable[[SimschedError], None],
    ) -> None:
        self.greeting: Greeting | None = None
        self.problem: str | None = None  # why no job can start
        self.is_needed = False  # the link is opened again whenever it is lost
        self._loop = loop
        self._folder = folder
        self._arguments = arguments
        self._on_report = on_report
        self._on_failure = on_failure
        self._channel: Channel | None = None
        self._held: list[Order] = []
        self._ended: list[int] = []
        self._is_congested = False
        self._failed_starts = 0
        self._logged = ""

    @property
    def awaits_greeting(self) -> bool:
        return self._channel is not None and self.greeting is None

    @property
    def takes_starts(self) -> bool:
        return self.greeting is not None and self.problem is None

    @property
    def has_sent_all(self) -> bool:
        return not (self._held or self._ended or self._is_congested)

    def open(self) -> None:
        """Connect to the supervisor, and start it if need be. Its greeting comes later, like any report."""
        if self._channel:
            return
        try:
            with self._folder.socket_path(messages.SOCKET) as path, socket.socket(socket.AF_UNIX) as stream:
                if stream.connect_ex(path):
                    start_supervisor(self._folder, self._arguments)
                    stream.connect(path)
                self._channel = Channel(stream.dup())
        except (OSError, SimschedError) as error:
            self.hold_starts(f"the supervisor cannot start: {as_message(error)}")
        else:
            self._loop.watch(self._channel.stream.fileno(), self._receive)

    def close(self) -> None:
        if self._channel:
            self._loop.unwatch(self._channel.stream.fileno())
            self._channel.stream.close()
        self._channel = self.greeting = None
        self._held = []
        self._is_congested = False

    def hold_starts(self, problem: str, seconds: float = PAUSE_AFTER_TROUBLE) -> None:
        if problem != self._logged:
            log.warning("%s", problem)
        self.problem = self._logged = problem
        self._loop.after(self, seconds, self._try_again)

    def _try_again(self) -> None:
        self.problem = None
        if self.is_needed:
            self.open()

    def order(self, order: Order) -> None:
        if self._channel:
            self._held.append(order)

    def recall(self) -> None:
        """Take back the jobs that were sent ahead. This need not wait for the store."""
        for order in self._held:
            if isinstance(order, AheadOrder):
                order.jobs = []
        self._send([RecallOrder()])

    def forget(self, launch: int) -> None:
        self._ended.append(launch)

    def send_held(self, stored: bool) -> None:
        """Send the orders. `stored` says that the store has every end, so that the supervisor need keep none."""
        orders = self._held
        self._held = []
        if stored and self._ended:
            orders.insert(0, ForgetOrder(self._ended))  # first, since a failure on record holds up jobs sent ahead
            self._ended = []
        self._send(orders)

    def send_end_orders(self) -> None:
        """Send only the orders that end jobs, so that a user can still end one that fills the disk."""
        self._send([order for order in self._held if isinstance(order, EndOrder)])

    def _send(self, orders: list[Order]) -> None:
        if self._channel:
            for order in orders:
                self._channel.queue(order)
            self._channel.flush()
            if self._is_congested != bool(self._channel.unsent):
                self._is_congested = not self._is_congested
                self._loop.watch(self._channel.stream.fileno(), self._receive, writable=self._is_congested)

    def _receive(self) -> None:
        assert self._channel
        received = self._channel.receive()
        if received is None:
            self._note_loss()
        for report in map(decode_report, received or ()):
            if report is None:
                self.close()
                self.hold_starts("jobs of another version of simsched are still running")
                return
            if isinstance(report, Greeting):
                self.greeting = report._replace(launches={})
                self._failed_starts = 0
            self._on_report(report)
        self._send([])

    def _note_loss(self) -> None:
        self._failed_starts += self.greeting is None
        self.close()
        self.hold_starts("the supervisor has ended", PAUSE_AFTER_FAILED_START if self._failed_starts else 0.0)
        if self._failed_starts >= MOST_FAILED_STARTS:
            self._failed_starts = 0
            self._on_failure(SimschedError(f"the supervisor ends as soon as it starts; see {self._folder.log}"))
