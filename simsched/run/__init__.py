"""`simsched run`: GNU parallel's command line, turned into a batch for the daemon, and the batch's output.

It is written from the manual of GNU parallel (by Ole Tange) and from that program's behaviour. Arguments and commands
are bytes throughout, since a file's name need not be text. Nothing here imports click, rich or the model's classes,
because every millisecond of start-up is compared with xargs.
"""
