"""One batch on many hosts. A coordinator on the submitter's machine hands parts of it to each host's own daemon."""
