"""The public names that join several folders: the client of daemons and clusters, and planning with estimates."""
