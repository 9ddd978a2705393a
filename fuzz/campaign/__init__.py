"""A whole run of `twinbook fuzz`: here, on several processes or on a cluster."""

from twinbook.engines.platforms import require_posix

require_posix()  # before any of its modules fails on what Windows lacks
