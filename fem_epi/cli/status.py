"""The exit statuses, which scripts and schedulers rely on."""

DONE = 0
FAILED = 1
BAD_INPUT = 2
STOPPED = 3
INTERRUPTED = 130  # by Ctrl-C, with nothing to continue from
