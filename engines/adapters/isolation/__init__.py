"""External engines run in child processes, so that a crash, a hang or a leak is only a finding."""
