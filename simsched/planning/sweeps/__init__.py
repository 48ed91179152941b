"""Many plans into one table: scenarios × algorithms × seeds × host variations."""

from simsched.planning.sweeps.processes import LocalProcesses
from simsched.planning.sweeps.rows import Row
from simsched.planning.sweeps.running import sweep
from simsched.planning.sweeps.trials import Algorithm, Trial, grid
from simsched.planning.sweeps.variation import Budget, Variation, variations

__all__ = ["Algorithm", "Budget", "LocalProcesses", "Row", "Trial", "Variation", "grid", "sweep", "variations"]
