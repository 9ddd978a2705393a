"""Keeps the old names of modules that have moved since a release, for the programs that use them.

A module is listed if it defined a public name, or if a test exported by a release imports it.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "twinbook.engines.flow": "twinbook.engines.model.flow",
    "twinbook.engines.rules": "twinbook.engines.model.rules",
    "twinbook.engines.scope": "twinbook.engines.model.scope",
    "twinbook.fuzz.machine": "twinbook.fuzz.testing.machine",
    "twinbook.fuzz.plugin": "twinbook.fuzz.testing.plugin",
    "twinbook.fuzz.suite": "twinbook.fuzz.testing.suite",
    "twinbook.oracle.comparison": "twinbook.oracle.compare.comparison",
    "twinbook.oracle.flows": "twinbook.engines.formats",
    "twinbook.oracle.flows.reader": "twinbook.engines.formats.reader",
    "twinbook.oracle.flows.writer": "twinbook.engines.formats.writer",
}


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


_REDIRECT = _Redirect()


def keep_old_names() -> None:
    if _REDIRECT not in sys.meta_path:
        sys.meta_path.insert(0, _REDIRECT)  # first, or a moved package's files would load twice
