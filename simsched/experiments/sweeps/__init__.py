"""Many plans into one table: scenarios × algorithms × seeds × host variations."""

from simsched.experiments.sweeps.processes import LocalProcesses
from simsched.experiments.sweeps.rows import Row
from simsched.experiments.sweeps.running import sweep
from simsched.experiments.sweeps.trials import Algorithm, Trial, grid
from simsched.experiments.sweeps.variation import Budget, Variation, variations

__all__ = ["Algorithm", "Budget", "LocalProcesses", "Row", "Trial", "Variation", "grid", "sweep", "variations"]
