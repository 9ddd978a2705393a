"""Finds an adapter's class, and says plainly why when it cannot."""

import contextlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType, TracebackType

from attrs import frozen

from twinbook.engines.errors import InputError

_OURS = (Path(__file__).parents[1], Path(importlib.__file__).parent)


def foreign_frames(error: BaseException) -> TracebackType | None:
    """The error's traceback from where our own frames end."""
    frames = error.__traceback__
    while frames:
        file = frames.tb_frame.f_code.co_filename
        if not (file.startswith("<frozen") or any(map(Path(file).is_relative_to, _OURS))):
            break
        frames = frames.tb_next
    return frames


@contextlib.contextmanager
def loading(doing: str) -> Iterator[None]:
    """Turns whatever the user's code raises into an `InputError` with its traceback."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        lines = traceback.format_exception(type(error), error, foreign_frames(error))
        raise InputError(f"{doing} failed:\n{''.join(lines).rstrip()}") from None


@frozen
class Address:
    """Where another process finds a class. With a `module` and a `file`, either will do."""

    name: str
    module: str | None
    file: Path | None
    folders: tuple[str, ...]

    @staticmethod
    def of_text(spec: str) -> "Address":
        where, _, name = spec.rpartition(":")
        folders = (str(Path.cwd()), *sys.path)
        if not (where.endswith(".py") or "/" in where or "\\" in where):
            return Address(name, where, None, folders)
        file = Path(where).expanduser().absolute()
        if not file.is_file():
            raise InputError(f"{where}: no such file")
        return Address(name, None, file, (str(file.parent), *folders))

    @staticmethod
    def of_class(cls: type) -> "Address | None":
        """None if importing would not give this class, or would run the main script again."""
        module = sys.modules.get(cls.__module__)
        found: object = module
        for part in cls.__qualname__.split("."):
            found = getattr(found, part, None)
        file = getattr(module, "__file__", None)
        if found is not cls or file is None or cls.__module__ in ("__main__", "__mp_main__"):
            return None
        return Address(cls.__qualname__, cls.__module__, Path(file), (*sys.path, str(Path.cwd())))

    def load(self) -> type:
        sys.path[:] = dict.fromkeys([*self.folders, *sys.path])
        where = self.module or self.file
        with loading(f"importing {where}"):
            found: object = self._import()
        for part in self.name.split("."):
            if not hasattr(found, part):
                members = inspect.getmembers(found, inspect.isclass)
                adapters = [name for name, member in members if hasattr(member, "add_order")]
                hint = f"; it has {', '.join(adapters)}" if adapters else ""
                raise InputError(f"{where} has no class named {self.name}{hint}")
            found = getattr(found, part)
        if not isinstance(found, type):
            raise InputError(f"{self.name} in {where} is a {type(found).__name__}, not a class")
        return found

    def _import(self) -> ModuleType:
        if self.module and (self.file is None or _origin(self.module) == self.file):
            return importlib.import_module(self.module)
        assert self.file is not None
        name = self.module or self.file.stem
        if name in sys.modules or _origin(name) not in (None, self.file):
            name = f"_twinbook_adapter_{self.file.stem}"
        spec = importlib.util.spec_from_loader(name, SourceFileLoader(name, str(self.file)))
        assert spec is not None
        assert spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module


def _origin(module: str) -> Path | None:
    try:
        spec = importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin) if spec and spec.origin else None
