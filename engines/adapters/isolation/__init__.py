"""External engines run in child processes, so that a crash, a hang or a leak is only a finding."""

from twinbook.engines.platforms import require_posix

require_posix()  # before any of its modules fails on what Windows lacks
