"""A folder of case files that several processes may write to at once."""

import hashlib
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
from filelock import BaseFileLock, FileLock, Timeout

from twinbook.engines.compiled.cache import cache_root
from twinbook.engines.errors import InputError
from twinbook.oracle.cases.case import Case, read_case


def write_whole(path: Path, text: str) -> None:
    """Write atomically, so that nobody ever sees a partly written file."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if draft.is_file():
            draft.unlink()


def lock_for(path: Path) -> BaseFileLock:
    # Locks are kept in the cache, so that the folder holds nothing but what should be committed.
    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:20]
    return FileLock(cache_root() / "locks" / f"{name}.lock")


class CaseFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._claims: dict[Path, BaseFileLock] = {}
        self._written: set[Path] = set()

    def paths(self) -> list[Path]:
        return sorted(self.folder.rglob("*.json"))

    def check_writable(self) -> None:
        """Fail now, rather than at the first finding with nowhere to put it."""
        existing = next(p for p in (self.folder, *self.folder.absolute().parents) if p.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"{self.folder}: cases cannot be saved here: not a writable folder")

    def save_draft(self, case: Case) -> Path | None:
        """Save a case that is yet to be shrunk. Returns None if it was already there."""
        path = self.folder / case.file_name
        with lock_for(self.folder):
            if path.exists():
                return None
            self._claims[path] = lock_for(path)
            self._claims[path].acquire()
            self._write(path, case)
        return path

    def _write(self, path: Path, case: Case) -> None:
        write_whole(path, case.to_text())
        self._written.add(path)

    def is_being_shrunk(self, path: Path) -> bool:
        """Whether this is the draft of a process that is still at work on it."""
        claim = lock_for(path)
        try:
            claim.acquire(blocking=False)
        except Timeout:
            return True
        claim.release()
        return not path.exists()

    def discard(self, draft: Path | None) -> None:
        if draft:
            with lock_for(self.folder):
                draft.unlink(missing_ok=True)
                self._claims.pop(draft).release()

    def amend(self, path: Path, **changes: Any) -> None:
        """Change some fields of a saved case, unless it has been deleted."""
        with lock_for(self.folder):
            if path.exists():
                write_whole(path, attrs.evolve(read_case(path), **changes).to_text())

    def note_suspects(self, path: Path, located: Case) -> None:
        """Only in a file that this run saved. Line numbers drift, and old cases are committed."""
        if path in self._written:
            self.amend(path, suspects=located.suspects, lines_run=located.lines_run)

    def read_all(self) -> dict[Path, Case]:
        with lock_for(self.folder):
            return {path: read_case(path) for path in self.paths()}

    def keep(
        self, case: Case, draft: Path | None, is_twin: Callable[[Case], bool]
    ) -> tuple[Path, Case]:
        """Put a shrunk case in the place of its draft, unless one for the same bug is there."""
        path = self.folder / case.file_name
        with lock_for(self.folder):
            saved = {p: read_case(p) for p in self.paths() if p != draft}
            if old := saved.get(path):
                case = old if old.minimal else attrs.evolve(case, known=old.known)
            else:
                twins = ((p, other) for p, other in saved.items() if is_twin(other))
                path, case = next(twins, (path, case))
            if saved.get(path) != case:
                self._write(path, case)
            if draft and draft != path:
                draft.unlink(missing_ok=True)
            if draft:
                self._claims.pop(draft).release()
        return path, case
