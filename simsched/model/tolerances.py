"""Named tolerances for comparing floating-point numbers.

Each is relative to the size of what is compared, unless it says otherwise. Changing a value changes plans. A
threshold that only one algorithm needs is a named constant in that algorithm's module. numba compiles some of
these into the engine.
"""

TINY = 1e-300  # absolute: keeps a divisor or the argument of a logarithm above 0
LAST_DIGITS = 1e-14  # the error of a few operations
SIMULTANEOUS = 1e-13  # of the clock: ends that only rounding sets apart
FINE_ROUNDING = 1e-12  # the error of a short sum
ROUNDING = 1e-9  # the error of a long calculation; values this close count as equal
LIMIT_LEEWAY = 1e-8  # bounds widen a limit by this, so that a plan that just keeps it never makes a bound false
SOLVER_TOLERANCE = 1e-7  # how exact the answer of a numerical solver is
NEGLIGIBLE = 1e-6  # a difference too small to act on or to report
OPTIMALITY_TOLERANCE = 1e-6  # a plan this close to its lower bound is called optimal

VALIDATION_TOLERANCE = 2e-7  # in a valid plan: of the makespan for times, and of the limit for limits
WORK_TOLERANCE = 2e-6  # in a valid plan: of a job's work

SHORTEST_SECONDS = 1e-6  # absolute: the floor of a measured or estimated time
