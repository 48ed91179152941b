"""The time-indexed Lagrangian bound: prices on each resource in each cell of time, and a price on energy."""
