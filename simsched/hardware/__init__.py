"""Topology, affinity, cpufreq and RAPL: the only code that reads /sys."""
