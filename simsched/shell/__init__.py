"""Shell lines as text: reading their syntax, and turning a job into the arguments of a process. No I/O."""
