"""Fills in what a job does not state, from the history of its command and the machine's profile."""
