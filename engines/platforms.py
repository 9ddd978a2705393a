"""Which systems twinbook runs on. This module must be importable on all the others."""

import sys

from twinbook.engines.errors import InputError


def require_posix() -> None:
    if sys.platform == "win32":
        raise InputError(
            "Windows is not supported. Run twinbook in WSL, the Windows Subsystem for Linux, "
            "which `wsl --install` sets up."
        )
