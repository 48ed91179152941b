"""Bringing a batch in line with its supervisor's journal, which knows what really happened.

A launch is in the journal before its process exists, and stays there until the store has its end. So after any crash,
the two together tell exactly what has started.
"""

from simsched.dispatching.states import JobState

from ..batch import ActiveBatch
from ..supervisor import messages
from ..supervisor.reports import Greeting, LaunchReport


def reconcile(batch: ActiveBatch, greeting: Greeting) -> None:
    """Enter the journal's starts and ends in the table.

    Afterwards no job is ahead, and the begun ones have processes.
    """
    for launch in greeting.launches.values():
        if launch.origin == batch.header.origin and _is_unstored(batch, launch):
            start, _, setting = launch.spans[0]
            batch.begin_launch(launch.job[0], launch.launch, setting, start)
    batch.table.return_ahead()
    for job in batch.table.begun():
        assert job.launch
        launch = greeting.launches.get(job.launch) or _missing_launch(job.launch, batch, greeting.epoch)
        if launch.ended:
            batch.end_launch(job, launch)
        else:
            _, end, setting = launch.spans[-1]
            job.cpus = setting.cpus
            batch.table.move(job, JobState.RUNNING if end is None else JobState.SUSPENDED, job.reason)


def _is_unstored(batch: ActiveBatch, launch: LaunchReport) -> bool:
    position, attempt = launch.job
    table = batch.table
    if position not in range(len(table)) or not launch.spans or launch.cause == messages.REFUSED:
        return False
    return table.states[position] is JobState.QUEUED and table.record(position).attempts < attempt


def _missing_launch(launch: int, batch: ActiveBatch, epoch: str) -> LaunchReport:
    """The end of a launch that the journal lacks. It never started, unless the journal has a gap."""
    if batch.header.epoch == epoch:
        return LaunchReport(launch, (0, 0), 0.0, [], None, ended=True, cause=messages.REFUSED)
    reason = "its record was lost" if batch.header.boot == messages.boot_id() else "the machine was restarted"
    return LaunchReport(launch, (0, 0), 0.0, [], None, ended=True, cause=messages.INTERRUPTED, reason=reason)
