"""The published evolutionary algorithms, `ea` and `ga-de`."""
