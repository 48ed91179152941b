"""The physics, compiled: turns a candidate's decisions into times."""
