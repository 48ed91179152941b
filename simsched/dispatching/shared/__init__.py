"""The policy for jobs that share the CPUs: it chooses their order and their number, and the kernel places them."""
