"""What each request does. A handler returns its result in JSON, and does on a thread what grows with a batch."""
