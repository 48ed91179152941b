"""The process that starts, pins, times and reaps jobs. It outlives the daemon, so no exit status is lost with that."""
