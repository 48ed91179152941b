"""The tuning of estimation, with the reason for each value.

A spread, a scatter or a doubt is the standard deviation of the logarithm of a time, so 0.06 is about 6%.
"""

import msgspec


class EstimationParameters(msgspec.Struct):
    # Looking at files. The first job waits for this, and a slow or dead mount must not hold it up.
    dispatch_looking_seconds: float = 0.5
    looking_seconds_a_job: float = 15e-6  # what a few calls of stat take on a local disk
    planning_looking_seconds: float = 2.0  # whoever asks for a plan waits longer than this for the search
    log_looking_seconds: float = 60.0  # no job waits while a job log is read
    folder_share: float = 0.2  # of the budget, so that one large folder leaves time for the other files
    most_folder_entries: int = 5000  # so many show that a folder is large
    most_programs: int = 1000  # a list with more is a list of files, which are not worth reading for their versions
    most_stuck_threads: int = 4  # each batch on a dead mount leaves one behind

    # What the history keeps. Its size and the time to read it must not grow with use.
    kept_days: int = 400  # a yearly task is still known
    kept_commands: int = 200_000  # two lists of 100,000 lines
    kept_shapes: int = 10_000  # far more than the kinds of work that one user has
    kept_batches: int = 40  # enough to show the drift that four in five of them stay within
    runs_of_a_command: int = 12  # at each width; if so many in a row ended at once, the command has become quick
    runs_of_a_shape: int = 48  # enough for a curve in three features, and few enough to fit in milliseconds
    shape_runs_of_a_batch: int = 32  # fewer than a shape keeps, so that one batch does not displace all the others
    co_runs_of_a_shape: int = 120  # contention is a small effect, which takes five batches to stand out
    co_runs_of_a_batch: int = 24  # the runs of one batch share the machine's state, so more of them add little
    co_runs_of_one_work: int = 4  # at least, since fewer cannot be compared
    neighbours_of_a_run: int = 8  # shapes; any others overlapped it too little to matter

    # Which runs an estimate rests on.
    recent_runs: int = 5  # their median ignores two odd runs, and follows a lasting change after three
    enough_runs: int = 3  # the fewest that show a slope and check it
    hinting_members: int = 3  # other words or scripts, from which dispatch takes a hint; two may take alike by chance
    telling_members: int = 8  # so many are names, and tell of the next one; fewer may be subcommands
    unlike_scripts: float = 0.4  # scripts whose times scatter more than this say nothing of another
    same_size: float = 0.03  # so small a change of an input is lost in the noise; stored digests depend on it
    small_file: int = 4096  # bytes that are added to each size, since opening a file is work too; likewise
    telling_size_range: float = 2.0  # sizes that differ by a smaller factor do not show whether size matters
    near_size: float = 0.1  # a size so little beyond those seen changes the time by less than the usual scatter
    usually: float = 0.8  # the share of the runs that makes a rule, which allows one exception in five
    lasting_change: float = 0.1  # a smaller shift of the last batches may be the machine's drift
    most_models: int = 16  # of a group, since each pattern of missing files costs a fit

    # Reruns that find their work done.
    start_up_seconds: float = 2.0  # such a run takes no longer than a large program needs to start
    cached_share: float = 0.1  # and a smaller part of its real time than noise explains
    shortest_telling_run: float = 0.2  # seconds; a shorter time is mostly start-up and the state of the page cache
    trusted_spread: float = 0.5  # a less certain prediction may well be ten times too long
    most_cached_batches: int = 5  # after so many in a row, it is likelier that the shape has become quick

    # Spreads.
    repeat_scatter: float = 0.06  # how well one command repeats; it counts as two runs
    usual_scatter: float = 0.12  # twice that, for different commands about their curve; it counts as one run
    usual_drift: float = 0.06  # how a machine's speed differs between batches, until its batches show better
    usual_drift_weight: int = 3  # batches, so that one odd batch does not set the drift
    shortest_telling_batch: float = 0.5  # seconds of work; less is mostly start-up, and says nothing of the drift
    drift_limits: tuple[float, float] = (0.01, 0.5)  # no machine is steadier, and a larger error has another cause
    unknown_input: float = 0.15  # the runs were stored without their sizes, but most inputs stay as they are
    rewritten_input: float = 0.2  # its size is the same, but its content may not be
    rescaled_program: float = 0.2  # the new program has run, but the curve is still the old one's
    other_width: float = 0.5  # twice the cores may halve the time, or change nothing
    other_machine: float = 0.5  # processors differ by about as much
    untried_kind: float = 0.4  # a slow core takes from 1.3 to 4 times as long, depending on the program
    changed_program: float = 0.6  # an edit may do anything, but most do little
    untried_number: float = 0.7  # for each factor of e beyond the numbers seen, since the power may be 0 to 3
    telling_rise: float = 20.0  # times that were seen to rise by this factor with the number halve that
    largest_assumption: float = 5.0  # a new number may be a seed, so it scales time and memory by no more than this
    untried_serial: float = 0.25  # assumed for the upper end of a range; 4 cores then gain a factor of 2.3
    untried_size: float = 0.3  # for each factor of e beyond the sizes seen, where proportion is only assumed
    extrapolation: float = 0.15  # half of that, for each factor of e by which a fitted curve is followed
    unknown_spread: float = 1.5  # a factor of 7 either way; a time with so much doubt is called a guess
    skew: float = 0.3  # of its square, by which a spread lifts a range, since a curve misses costs that it has not seen
    widest_spread: float = 3.0  # a wider range tells a user nothing more
    uneven_end: float = 0.3  # of a mean job, for which cores stand idle at the end; a whole job is the worst case
    starting_seconds: float = 0.002  # that the start and the end of one job may add to its core's time
    notable_slowdown: float = 1.1  # a smaller factor on a range's upper end is not worth a sentence
    poor_scaling: float = 1.25  # times as long as planned on all its cores; noise explains less, so the user is told

    # Fitting curves. A cost is in units of twice the log-likelihood, so 2 is what Akaike's rule asks of a parameter.
    noise_floor: float = 0.04  # no fit is credited for errors below what one machine repeats to
    worst_error: float = 1.0  # in the logarithm; an outlier counts for no more
    steepest_power: float = 6.0  # a steeper power law is an accident of few points
    narrow_sizes: float = 1.2  # a curve through sizes within this factor would follow the noise
    varying_cpu: float = 0.15  # cores; runs that differ less in their use of the CPU get one figure, and no curve
    most_candidates: int = 10  # features that a fit looks at, since each costs time and may fit by chance
    most_features: int = 3  # of one curve; a few dozen runs do not support more
    pair_strides: int = 8  # for a slope, each point is paired with about so many others, which keeps the cost linear
    total_size_cost: float = 0.5  # the sum of the inputs is a little less likely to matter than one input
    number_cost: float = 2.0  # a plain number often matters
    output_size_cost: float = 6.0  # an output's size follows the work, but a new job has none
    name_number_cost: float = 10.0  # a number in a name is mostly a serial number
    seed_cost: float = 14.0  # a seed, or a number in an output's name, hardly ever matters
    power_law_cost: float = 2.5  # a free exponent, or a free offset, is one more parameter
    bent_line_cost: float = 3.0  # the power of a line is chosen among three
    exponential_cost: float = 4.0  # it is rare, and far off where it is wrong
    falling_cost: float = 1.0  # more of something seldom means less work
    further_feature_cost: float = 5.0  # a product has many ways to fit by chance
    size_form_factor: float = 2.0  # time is most often a line in a size, so other forms need clearer evidence there
    largest_correction: float = 1.5  # in the logarithm; a cache or a phase does not explain more
    few_points: int = 4  # among so few, an outlier cannot be told from a bend

    # Learning within a batch, whose cost must not grow with its length.
    eager_runs: int = 8  # each of a group's first runs changes its curve much, so it is fitted after each
    refit_growth: float = 1.5  # after those, the number of fits grows only with the logarithm of the runs
    small_kind: int = 200  # jobs; ordering so few again at each addition takes about a millisecond
    largest_kind: int = 5000  # jobs; the first so many show which arguments vary
    bytes_a_second: float = 1e6  # slow, so that a kind of which nothing is known is tried before the known ones
    tie_break: float = 0.001  # how much numbers count beside sizes that differ widely, which say more

    # Contention.
    most_timed_runs: int = 2000  # of one batch, since looking for each run's neighbours takes time
    least_undelayed: float = 0.95  # a job that waited longer for a CPU had no core to itself
    spare_cores: float = 0.05  # jobs overlap by so much just when one takes over from another
    most_fitted_shapes: int = 16  # the fit takes time with the square of their number
    most_sweeps: int = 40  # of that fit, for which a plan waits
    prior_groups: int = 3  # the usual drift counts as so many groups of runs, so that few groups cannot outweigh it
    least_variance: float = 0.4  # of the usual one, since a few groups may agree by chance
    least_contrast: float = 0.5  # copies of a neighbour; a run that is slow by chance overlaps a little more
    clear_pressure: float = 9.0  # variances that a pressure must explain, which is three standard errors
    slight_sensitivity: float = 0.05  # the deviation of the prior, since a larger sensitivity would have stood out
    shortest_telling_kernel: float = 1.0  # seconds; a shorter kernel job is mostly the start of Python and MKL
    too_noisy: float = 0.25  # a test beside streams that would miss a slowdown of this size says little


TUNING = EstimationParameters()
