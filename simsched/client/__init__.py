"""The wire messages and the ZeroMQ client."""
