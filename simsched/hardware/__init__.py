"""Topology, affinity, limits, load, cpufreq and RAPL: what the kernel says of this machine and this process."""
