"""An engine's files, packed for a machine that does not have them.

They are unpacked under one folder, each at its full path, which keeps relative paths working.
"""

import ast
import os
import shlex
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from attrs import frozen

from twinbook.engines.adapters.engine_names import COMMAND_SCHEMES, is_built_in
from twinbook.engines.errors import InputError

_MOST_BYTES = 256 * 2**20


def _under(root: Path, path: Path) -> Path:
    return root / path.relative_to(path.anchor)


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def _files_in(path: Path) -> Iterator[Path]:
    found = sorted(path.rglob("*")) if path.is_dir() else [path]
    return (file for file in found if file.is_file() and "__pycache__" not in file.parts)


def _files_of_module(name: str, folders: Iterable[Path]) -> Iterator[Path]:
    top = name.partition(".")[0]
    for folder in folders:
        for path in (folder / f"{top}.py", folder / top, *folder.glob(f"{top}.*so")):
            yield from _files_in(path)


def _imported_names(source: Path) -> Iterator[str]:
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):
        return  # importing it will report the error
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _with_imports(files: Iterable[Path], folders: list[Path]) -> set[Path]:
    """The files, and the modules in `folders` that they import, directly or not."""
    found, waiting = set[Path](), list(files)
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            for name in _imported_names(file) if file.suffix == ".py" else ():
                waiting += _files_of_module(name, folders) if name != "twinbook" else ()
    return found


def _should_send(word: str) -> bool:
    """An interpreter, like anything else that is installed, must already be on the worker."""
    path = _absolute(word)
    is_near = not os.path.isabs(word) or path.is_relative_to(Path.cwd())
    return is_near and os.path.isfile(path) and not path.is_relative_to(sys.prefix)


@frozen
class Bundle:
    scheme: str  # what goes before the words, and after them
    words: tuple[str | Path, ...]  # a Path is a file that is sent
    suffix: str
    folder: Path
    files: dict[Path, tuple[bytes, int]]  # with each one's mode

    @staticmethod
    def of(engine: str, extras: Iterable[Path] = ()) -> "Bundle":
        scheme, words, suffix = _split_engine(engine)
        named = [word for word in words if isinstance(word, Path)]
        folders = [Path.cwd(), *(file.parent for file in named)]
        if suffix and not named:
            named += _files_of_module(str(words[0]), folders)
        for extra in extras:
            if not extra.exists():
                raise InputError(f"--send {extra}: no such file or folder")
            named += _files_in(_absolute(extra))
        try:
            sent = {file: file.stat() for file in sorted(_with_imports(named, folders))}
            if sum(stat.st_size for stat in sent.values()) > _MOST_BYTES:
                raise InputError(f"the engine's files are over {_MOST_BYTES >> 20} MB in all")
            files = {file: (file.read_bytes(), stat.st_mode) for file, stat in sent.items()}
        except OSError as error:
            raise InputError(f"{error.filename}: cannot send it: {error.strerror}") from None
        return Bundle(scheme, tuple(words), suffix, Path.cwd(), files)

    def unpack(self, root: Path) -> tuple[str, Path]:
        """Returns the `--engine` for the copy, and the copy of the sender's current folder."""
        for file, (content, mode) in self.files.items():
            copy = _under(root, file)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
            copy.chmod(mode & 0o777)
        words = [str(_under(root, word)) if isinstance(word, Path) else word for word in self.words]
        middle = shlex.join(words) if self.scheme else words[0]
        return self.scheme + middle + self.suffix, _under(root, self.folder)


def _split_engine(engine: str) -> tuple[str, list[str | Path], str]:
    scheme, _, command = engine.partition(":")
    if scheme in COMMAND_SCHEMES:
        words = shlex.split(command)
        return f"{scheme}:", [_absolute(w) if _should_send(w) else w for w in words], ""
    if is_built_in(engine):
        return "", [engine], ""
    if _absolute(engine).is_file():
        return "", [_absolute(engine)], ""
    where, _, name = engine.rpartition(":")
    return "", [_absolute(where) if _absolute(where).is_file() else where], f":{name}"
