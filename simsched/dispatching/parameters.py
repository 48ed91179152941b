"""The tuning of dispatch, with the reason for each value. Times are in seconds."""

import msgspec


class DispatchParameters(msgspec.Struct):
    # What one decision may cost. The daemon answers no request meanwhile.
    lookahead: int = 32  # ready steps that are tried for one start
    most_resource_places: int = 32  # of one batch in the queue for resources
    longest_core_line: int = 32  # with setups: the steps of one core that may be handed to another
    kinds_tried: int = 4  # in search of a program that is not running
    reordered_at_once: int = 2000  # jobs
    work_per_reordered_job: float = 0.002  # ordering a job takes some 20 µs, so this keeps that to 1% of the work
    tail_check_cost: float = 0.0002  # between two checks, for each pair of running jobs, since a check compares all
    most_replanned_jobs: int = 5000  # building a larger scenario takes tenths of a second
    sampled_jobs: int = 64  # queued ones, which stand for all in the time left
    time_left_keeps: float = 1.0  # nobody needs a fresher estimate

    # Short jobs, which are sent ahead to the supervisor.
    short_job: float = 0.1  # for a longer job, a decision is under 1% of its time
    recent_jobs: int = 16  # few enough that a list which comes to long jobs is soon noticed
    fewest_recent_jobs: int = 4  # one or two may be short by chance
    quiet_after: float = 0.25  # without an end for so long, the running jobs are not short
    work_sent_ahead: float = 0.2  # for each place; it outlasts a busy turn of the daemon
    fewest_ahead: int = 2  # for each place, so that one is left while the next is on its way
    most_ahead: int = 1000  # each may have to be taken back
    all_learnt: int = 64  # of a kind of short job; more than the history keeps of one
    learnt_one_in: int = 16  # of the later ones, which still shows a change
    waiting_share: float = 0.25  # of their time; short jobs that wait less gain too little from more at once
    clear_wait: float = 0.005  # on average; a shorter one may be the delay in starting a job and noticing its end
    steady_wait: float = 0.002  # in three jobs of four, since that delay is not steady

    # Following a plan.
    overstay: float = 2.0  # a job may fill a gap of half its length, since waiting would waste more than it delays
    extra_interference: float = 0.1  # a smaller unplanned slowdown is not worth leaving the planned order for
    most_lengthening: float = 0.25  # of an earlier batch's job; less is not worth an idle core
    left_when_late: float = 0.3  # of a late job's planned length, which it is taken to need still: a usual error
    least_left: float = 0.1  # of the age of a late job without a plan, so that the time left never reads 0
    tolerated_error: float = 0.05  # jobs vary as much from run to run, so up to this the plan's order stands
    caution: float = 7.0  # the factor on a chain's length for each unit of mean error; chosen by experiment
    prior_jobs: int = 3  # the estimates count as so many observed jobs, so that one odd job does not rescale all
    starving_after: float = 10.0  # a user who sees nothing start for longer takes the batch to be stuck
    starts_per_exception: int = 4  # for each core, so that priority still decides most starts
    avoids_busy_cpus: float = 2.0  # from its start, for a batch; what it saw of other programs is then stale

    # Planning the rest again.
    overrun: float = 0.1  # of the unstarted work; a smaller one hardly changes the best plan
    shortest_rest: float = 30.0  # a planner takes a second or two of the jobs' cores to start
    fewest_jobs_per_core: int = 2  # with fewer, their order hardly matters
    planning_share: float = 0.005  # of the time that the rest will take, which is less than a better plan gains
    longest_planning: float = 10.0  # the jobs that start meanwhile make the plan stale

    # Sharing the CPUs: the order of jobs.
    arrive_together: float = 0.5  # the parts of one piped list come within this, and should be ordered as one
    urgent_share: float = 0.25  # of one core's part of the waiting work; a job this long may decide the end
    nearly_as_long: float = 0.5  # so such a job gives way only to one of at least this part of its length
    alike_every: int = 16  # starts; without some alike neighbours, the history could not tell what unlike ones cost

    # Sharing the CPUs: how many jobs run.
    waiting_below: float = 0.75  # cores; beside jobs that use more, another would mostly queue for a CPU
    cpu_slack: float = 0.2  # cores by which the jobs may ask for more than is free, since each demand is rough
    foreign_claim: float = 0.5  # of the cores that other programs keep busy; `xargs -P` would leave them as much
    io_stall_limit: float = 0.5  # of the time; if tasks wait longer for a disk, its queue is full
    load_smoothing: float = 1.0  # a shorter burst of another program should not hold jobs back
    idle_below: float = 0.25  # cores; shared jobs that use less together do not disturb a pinned one
    filled_core: float = 0.98  # a busy thread is measured at a little under a whole core
    shortest_window: float = 0.15  # CPU time is counted in ticks, so a shorter measurement is mostly rounding
    measure_every: float = 0.25  # the machine, so that several measurements fall within `load_smoothing`
    soonest_measurement: float = 0.08  # of the machine after the last, since the kernel counts idle time in hundredths

    # Sharing the CPUs: the last jobs.
    wider_from: float = 1.25  # cores' worth of the remaining work; a smaller job would only crowd the others
    quiet_input: float = 1.0  # after so long without a start, an open batch's next job need not leave room for more
    least_overlap_gain: float = 0.08  # of the time left; a smaller gain is within the error of the estimates
    busy_share: float = 0.8  # of the cores; if the running jobs use less, cores are not what the others wait for
    least_telling_age: float = 1.0  # a younger job may not have loaded its data, so its memory tells nothing

    # Sharing the memory. Shares are of what the jobs hold or could have.
    peak_margin: float = 1.5  # on the predicted peak of a job beyond the core count, which `xargs -P` would not start
    usable_memory: float = 0.9  # the rest is for the page cache and other programs
    memory_stall_limit: float = 0.2  # of the time; if tasks wait longer for memory, the machine is thrashing
    nearly_full: float = 0.95  # the kernel begins to kill soon after
    notable_memory: float = 0.3  # suspending jobs that hold less would not help
    crowded_memory: float = 0.5  # beyond it two jobs of unknown peak cannot both double, so they grow one at a time
    memory_growth: float = 1.05  # a smaller factor is the allocator's noise
    settled_after: float = 0.5  # without growth; several samples

    # More jobs than cores, under `-j auto`.
    level_growth: int = 3  # from one level to the next, so that two steps reach the top
    most_per_core: int = 8  # jobs that wait more than that gain, but few servers take so many connections
    filled_in: float = 0.5  # of a job's length, over which a level's new jobs start, so that a refusal meets few
    judged_at: float = 0.6  # of a round's jobs must have ended; waiting for the slowest would take too long
    least_level_gain: float = 0.25  # of what the new jobs would bring if they did not hinder each other
    least_increase: float = 1.2  # in the number of running jobs; two rounds that differ less cannot be compared
    telling_cpu: float = 0.02  # less CPU time is a job's start-up, and no measure of its work
    same_length: float = 0.8  # jobs that keep this much of their length at a lower level were not slowed by each other
    most_failing: float = 0.5  # if more of the jobs fail at one job a core, harm could not be told from the usual
    timeout_share: float = 0.5  # of a timeout, that a job may take if all running ones turn out to queue for one thing

    # Forecasting a batch that has no plan.
    forecast_after: float = 1.0  # by then other programs' load is known, and a short batch is over
    job_overhead: float = 0.005  # from the end of one job to the start of the next in its slot
    always_simulated: int = 100  # jobs; simulating one takes about 0.2 ms
    worth_simulating: float = 0.05  # the mean length of a job, since shorter ones would feel those 0.2 ms


TUNING = DispatchParameters()
