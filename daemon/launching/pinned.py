"""What each pinned job holds while it runs: a claim on its CPUs, which other daemons see, and their frequency."""

from simsched.hardware.claims import CpuClaims
from simsched.model import SimschedError
from simsched.store.records import SpanSetting

from ..batch import ActiveBatch
from ..loop import as_message
from ..supervisor.messages import ResumeOrder
from .link import Link
from .power import Throttle


class PinnedCpus:
    def __init__(self, throttle: Throttle, link: Link) -> None:
        self.throttle = throttle
        self.claims = CpuClaims()
        self._link = link
        self._settings: dict[int, SpanSetting] = {}  # by launch, as the supervisor has them

    def take(self, batch: ActiveBatch, launch: int, setting: SpanSetting, speed: float) -> SpanSetting:
        """Set the launch's CPUs to this speed, and return the setting with the speed that is then in force."""
        if batch.control.shared:
            return setting
        for cpu in setting.cpus:
            self.claims.take(cpu)
        try:
            self.throttle.set(setting.cpus, speed)
        except (SimschedError, OSError) as error:
            batch.note(f"Some jobs ran at nominal speed instead of their planned one: {as_message(error)}.")
        self._settings[launch] = setting._replace(speed=self.throttle.speed(setting.cpus), asked=speed)
        return self._settings[launch]

    def adopt(self, batch: ActiveBatch, launch: int, setting: SpanSetting) -> None:
        """Take up a launch for which the supervisor has this setting from before."""
        self.take(batch, launch, setting, setting.asked or setting.speed)
        if launch in self._settings:
            self._settings[launch] = setting

    def pass_on(self, launch: int, follower: int) -> None:
        """Give the launch's CPUs and speed to the job that has started in its place."""
        if setting := self._settings.pop(launch, None):
            self._settings[follower] = setting

    def release(self, launch: int) -> None:
        if setting := self._settings.pop(launch, None):
            self.throttle.release(setting.cpus)
            for cpu in setting.cpus:
                self.claims.release(cpu)

    def restore(self) -> None:
        """Put the frequencies back. Jobs that still run go on at nominal speed."""
        self.throttle.restore()
        self.report_changes()

    def report_changes(self) -> None:
        """Begin a new span for each job whose speed has changed, so that energy and history rest on the true speeds.

        A job's speed changes with its neighbours' under one policy, and with the daemon's coming and going.
        """
        for launch, setting in self._settings.items():
            if (speed := self.throttle.speed(setting.cpus)) != setting.speed:
                note = self._settings[launch] = setting._replace(speed=speed)
                self._link.order(ResumeOrder(launch, note.cpus, note, in_place=True))
