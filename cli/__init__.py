"""The `twinbook` command: parsing and printing only.

Commands import what they need when they run, so that `--help` does not wait for numba.
"""

import sys

from twinbook.engines.errors import InputError
from twinbook.engines.platforms import require_posix

# This runs before any command is imported, since that may already fail on Windows.
try:
    require_posix()
except InputError as error:
    print(f"twinbook: {error}", file=sys.stderr)
    sys.exit(2)
