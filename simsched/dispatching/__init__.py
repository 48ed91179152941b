"""A job's life cycle, and the policies that say which job runs where and when.

Nothing here has I/O or a clock, so the daemon, the cluster and the simulator all run the same code.
"""
