"""The supervisor's loop: carry out orders, reap children, keep deadlines, and leave when nothing needs it."""

import errno
import math
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import msgspec

from simsched.system_errors import explain

from . import messages, processes
from .ahead import Followers
from .autogroups import SessionNiceness
from .journal import LaunchJournal
from .launch import SupervisedLaunch
from .messages import Channel, LaunchRecord, Span, StartOrder
from .output import OutputCopier, prepare_logs
from .spawning import Spawner, Unstartable
from .trees import AdoptedTree, ChildTable, marked_processes
from .usage import SamplingSchedule

FIRST_CONTACT = 10.0  # seconds to wait for the daemon that started us
RETRY_JOURNAL = 1.0
LONGEST_SLEEP = 86_400.0
RESERVED_DESCRIPTORS = 24  # for all but the jobs' pipes
REAPS_AT_A_TIME = 32  # so that children that end without pause do not keep the loop from its orders and deadlines
GATHER_REPORTS = 0.05  # seconds for which the daemon is not woken for launches that were followed
MOST_UNSENT_REPORTS = 1 << 20  # bytes. A daemon that does not read gets no more usage reports


class Supervisor:
    def __init__(self, folder: str, listener: socket.socket) -> None:
        self._listener = listener
        self._daemon: Channel | None = None
        self._reports_usage = False
        self._spawner = Spawner()
        self._children = ChildTable()
        self._niceness = SessionNiceness(self._children.has_leader)
        self._sampling = SamplingSchedule()
        self._output = OutputCopier(self._spawner.limits["nofile"][0] - RESERVED_DESCRIPTORS, self._fail_for_output)
        self._journal = LaunchJournal(f"{folder}/{messages.JOURNAL}")
        self._records = {record.launch: record for record in self._journal.read()}  # until the daemon has them
        self._live: dict[int, SupervisedLaunch] = {}
        self._deadlines: dict[int, float] = {}  # of the live launches that have one
        self._ahead = Followers()
        self._gathered = bytearray()  # reports that wait for `_report_at`
        self._report_at = math.inf
        self._unwritten = False
        self._unreaped = False
        self.was_told_to_end = False
        self._stay_until = time.monotonic() + FIRST_CONTACT
        self._signals, wakeup = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        self._poller = select.poll()
        self._poller.register(self._signals, select.POLLIN)
        self._poller.register(listener, select.POLLIN)
        for number in (signal.SIGCHLD, signal.SIGTERM):
            signal.signal(number, lambda *_: None)

    def run(self) -> None:
        self._adopt()
        self._compact()
        while self._live or self._unwritten or (not self.was_told_to_end and (self._daemon or self._stay_until)):
            ready = self._sleep()
            if self._signals in ready:
                self._unreaped = True
                if signal.SIGTERM in os.read(self._signals, 4096):
                    self._end_all_launches()
            if self._unreaped:
                self._reap()
                if self._daemon and self._daemon.unsent:  # before starting anything, so that it can decide meanwhile
                    self._daemon.flush()
            if self._listener.fileno() in ready:
                self._greet()
            elif self._daemon and self._daemon.stream.fileno() in ready:
                self._read_orders(self._daemon)
            if self._output.fileno() in ready:
                self._output.copy()
            self._handle_deadlines()
            if self._daemon and self._daemon.unsent:
                self._daemon.flush()
        self._compact()

    def _adopt(self) -> None:
        """Take on the launches of an earlier supervisor, which was killed."""
        unended = {key: record for key, record in self._records.items() if not record.ended}
        marked = marked_processes() if unended else {}
        for key, record in unended.items():
            tree = AdoptedTree(key, record.session, self._children, marked.get(key, ()))
            self._output.adopt(key, record.outputs or [], (process.pid for process in tree.members(search=False)))
            self._supervise(SupervisedLaunch(record, tree, self._output.remark))

    def _sleep(self) -> dict[int, int]:
        now = time.monotonic()
        wake_times = [now + LONGEST_SLEEP, self._report_at, self._sampling.due, self._output.due, self._niceness.due]
        wake_times += self._deadlines.values()
        if self._stay_until:
            wake_times.append(self._stay_until)
        if self._unwritten:
            wake_times.append(now + RETRY_JOURNAL)
        if self._unreaped:
            wake_times.append(now)
        if self._daemon:
            self._poller.register(self._daemon.stream, select.POLLIN | (select.POLLOUT if self._daemon.unsent else 0))
        is_resting = now < self._output.rests_until
        if is_resting:
            wake_times.append(self._output.rests_until)
        self._poller.register(self._output, 0 if is_resting else select.POLLIN)
        return dict(self._poller.poll(max(min(wake_times) - now, 0) * 1000))

    def _handle_deadlines(self) -> None:
        now = time.monotonic()
        if self._output.due <= now:
            self._output.check()
            for launch in [launch for launch in self._live.values() if launch.over]:
                self._schedule_or_report(launch)
        if self._deadlines and min(self._deadlines.values()) <= now:
            for key in [key for key, due in self._deadlines.items() if due <= now]:
                self._check_launch(self._live[key])
        if self._niceness.due <= now:
            self._niceness.apply()
        if self._sampling.due <= now:
            self._sample(now)
        if self._report_at <= now:
            self._send_to_daemon()
        if self._unwritten:
            self._compact()
        if now > self._stay_until:
            self._stay_until = 0.0

    def _greet(self) -> None:
        """Accept a daemon, and send it every record.

        The last one's unread orders are dropped, and never start a job.
        """
        self._disconnect()
        self._daemon = Channel(self._listener.accept()[0])
        self._reports_usage = False
        self._stay_until = 0.0
        versions = {"version": messages.VERSION, "revision": messages.REVISION}
        self._daemon.queue({**versions, "epoch": self._journal.epoch, "records": list(self._records.values())})

    def _disconnect(self) -> None:
        if self._daemon:
            with suppress(KeyError):
                self._poller.unregister(self._daemon.stream)
            self._daemon.stream.close()
        self._daemon = None
        self._ahead.clear()
        self._send_to_daemon()

    def _send_to_daemon(self, data: bytes = b"") -> None:
        """Queue this for the daemon, after the reports that have gathered."""
        if self._daemon:
            self._daemon.unsent += self._gathered + data
        self._gathered.clear()
        self._report_at = math.inf
        self._spawner.move_to(self._spawner.cpus)

    def _cpus_of_next_start(self) -> Collection[int]:
        """The CPUs that the supervisor itself should move to: those of the short launch that is likely to end next.

        Its follower is started from there, and moving only after it has ended would leave them idle meanwhile.
        """
        for launch in self._live.values() if self._gathered else ():
            if launch.followable and launch.age < GATHER_REPORTS:
                return launch.followable.cpus
        return self._spawner.cpus

    def _read_orders(self, daemon: Channel) -> None:
        documents = daemon.receive()
        if documents is None:
            self._disconnect()
            return
        for document in documents:
            try:
                order = msgspec.convert(document, messages.AnyOrder)
            except msgspec.ValidationError as error:  # its text names keys and types, and quotes no secret
                with suppress(OSError):
                    print(f"simsched: the supervisor ignored an order that it does not know: {error}", file=sys.stderr)
            else:
                self._carry_out(order)

    def _carry_out(self, order: messages.AnyOrder) -> None:
        if isinstance(order, StartOrder | messages.AheadOrder) and order.base is not None:
            self._spawner.use_environment(order.base)
        match order:
            case StartOrder():
                self._start(order)
            case messages.AheadOrder():
                self._ahead.add(order, (record for record in self._records.values() if record.ended))
            case messages.RecallOrder():
                self._ahead.clear()
                self._send_to_daemon(messages.line({"recalled": True}))
            case messages.ForgetOrder():
                for key in order.launches:
                    self._records.pop(key, None)
            case messages.WatchOrder():
                self._reports_usage = order.on
            case _ if order.launch in self._live:
                self._change_launch(self._live[order.launch], order)

    def _change_launch(self, launch: SupervisedLaunch, order: messages.LaunchOrder) -> None:
        launch.followable = None  # its order no longer says where and how it runs
        match order:
            case messages.PinOrder():
                launch.pin(order.cpus)
                return
            case messages.StopOrder():
                launch.stop()
            case messages.EndOrder():
                launch.end(messages.CANCELLED, order.reason)
            case messages.ResumeOrder(in_place=True):
                launch.change_note(order.note)
            case messages.ResumeOrder():
                launch.resume(order.cpus, order.note)
        self._write(launch.record)
        self._schedule_or_report(launch)

    def _start(self, order: StartOrder, follows: bool = False) -> None:
        span = Span(time.monotonic() - order.origin, None, order.note)
        record = self._records[order.launch] = LaunchRecord(
            order.launch, order.job, order.origin, [span], order.timeout, holds_resources=order.holds_resources
        )
        try:
            leader = self._spawn(order, record, follows)
        except _Refusal as refusal:
            record.cause = messages.REFUSED
            record.reason = str(refusal)
        except Unstartable as error:
            record.cause = messages.UNSTARTABLE
            record.reason = str(error)
            record.status = error.status
            self._output.remark(order.launch, str(error))
        else:
            launch = SupervisedLaunch(record, self._children.add(order.launch, leader), self._output.remark)
            launch.followable = order if order.may_be_followed else None
            self._niceness.add(leader, order.nice)
            self._supervise(launch)
            return
        self._output.release(order.launch)
        record.spans = [span._replace(end=time.monotonic() - order.origin)]
        self._report(record)

    def _spawn(self, order: StartOrder, record: LaunchRecord[Any], follows: bool) -> int:
        if self.was_told_to_end:
            raise _Refusal("the supervisor is shutting down")
        doing = "make a job's log"
        try:
            if not follows or order.job[1] > 1:  # otherwise the folder is there, and the first output makes the file
                prepare_logs(order.log, order.errors, order.append)
            descriptors = self._output.open(order.launch, order.log, order.errors)
            record.outputs = self._output.describe(order.launch)
            doing = "write the supervisor's journal"
            self._journal.write(messages.line(record), self._records.values())  # first, or a crash could repeat the job
            doing = "start a process"
            return self._spawner.spawn(order, descriptors[0], descriptors[-1], self._cpus_of_next_start())
        except OSError as error:
            if error.errno == errno.EAGAIN:
                raise _Refusal(f"cannot {doing}: the limit on processes (ulimit -u) is reached") from None
            raise _Refusal(explain(error, doing)) from None
        finally:
            if not (follows and self._output.can_keep_pipes(order.launch)):
                self._output.close_writers(order.launch)

    def _supervise(self, launch: SupervisedLaunch) -> None:
        self._live[launch.record.launch] = launch
        self._sampling.add(launch.record.launch, 0.0, len(self._live))
        self._schedule_or_report(launch)

    def _reap(self) -> None:
        affected: dict[int, SupervisedLaunch] = {}
        for _ in range(REAPS_AT_A_TIME):
            if (pid := _dead_child()) is None:
                self._unreaped = False
                break
            if tree := self._children.release(pid):
                affected[tree.launch] = self._live[tree.launch]
                affected[tree.launch].reap(pid)
            else:
                os.waitpid(pid, 0)
        if affected:
            self._children.refresh()
        for launch in affected.values():
            self._check_launch(launch)

    def _check_launch(self, launch: SupervisedLaunch) -> None:
        was_ending = launch.ending
        launch.check()
        if launch.ending and not was_ending:
            self._write(launch.record)
        self._schedule_or_report(launch)

    def _schedule_or_report(self, launch: SupervisedLaunch) -> None:
        """Note when the launch next needs attention, or report its end once its output is in its logs."""
        key = launch.record.launch
        if (due := launch.due) < math.inf:
            self._deadlines[key] = due
            return
        self._deadlines.pop(key, None)
        if not launch.over:
            return
        self._children.remove(launch.tree)
        self._output.empty_pipes(key)
        if self._output.waits_for_room(key) and not launch.ending:
            return
        processes.pin(launch.helpers, self._spawner.cpus)  # their job's CPUs go to another job
        del self._live[key]
        follower = None
        if launch.followable and not (launch.ending or launch.helpers):
            follower = self._ahead.follower(launch.followable, launch.record, len(self._live))
        self._output.release(key, keep_pipes=follower is not None)
        self._report(launch.record, follower)

    def _sample(self, now: float) -> None:
        samples: list[messages.UsageSample] = []
        for key in self._sampling.round(now, self._live):
            launch = self._live[key]
            if launch.over:
                continue
            if not samples:
                self._children.refresh()
            samples.append(launch.sample())
            self._sampling.add(key, launch.age, len(self._live))
            if launch.record.session is None and launch.tree.session:  # only jobs that last pay for this line
                launch.record.session = launch.tree.session
                self._write(launch.record)
        if samples and self._reports_usage and self._daemon and len(self._daemon.unsent) < MOST_UNSENT_REPORTS:
            self._send_to_daemon(messages.line({"usage": samples}))

    def _fail_for_output(self, key: int, reason: str) -> None:
        if launch := self._live.get(key):
            launch.end(messages.OUTPUT_LOST, reason)
            self._write(launch.record)
            if not launch.over:
                self._deadlines[key] = launch.due

    def _report(self, record: LaunchRecord[Any], follower: StartOrder | None = None) -> None:
        """Record and report the end of a launch, and start the job that follows it, if any."""
        record.ended = True
        record.outputs = record.session = None
        data = self._write(record)
        if follower:
            self._gathered += b'{"followed":%b}\n' % data[:-1]
            self._report_at = min(self._report_at, time.monotonic() + GATHER_REPORTS)
            self._start(follower, follows=True)
        else:
            self._ahead.note_end(record)
            self._send_to_daemon(data)

    def _end_all_launches(self) -> None:
        self.was_told_to_end = True
        for launch in list(self._live.values()):
            launch.end(messages.INTERRUPTED, "its supervisor was told to end, as at a shutdown")
            self._write(launch.record)
            self._schedule_or_report(launch)

    def _write(self, record: LaunchRecord[Any]) -> bytes:
        """Add the record to the journal, or have that tried again later. Returns the record's line."""
        data = messages.line(record)
        try:
            self._journal.write(data, self._records.values())
        except OSError:
            self._unwritten = True
        return data

    def _compact(self) -> None:
        try:
            self._journal.rewrite(self._records.values())
            self._unwritten = False
        except (FileNotFoundError, NotADirectoryError):  # the folder is gone, and nobody will ask
            self._unwritten = False
        except OSError:
            self._unwritten = self._unwritten and bool(self._records)


class _Refusal(Exception):
    """A job cannot start now, through no fault of its own."""


def _dead_child() -> int | None:
    """The pid of a child that has died, or None. It stays a zombie, so that its mark and figures can be read."""
    try:
        child = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return None
    return child.si_pid if child else None
