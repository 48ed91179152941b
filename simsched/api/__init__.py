"""The public `Client`, which stands above both the daemon's client and the optional cluster."""
