"""A folder of case files that several processes may write to at once."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import write_whole
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.cases.locks import Claims, folder_lock


class CaseFolder:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._claims = Claims(folder)
        self._written: set[Path] = set()

    def paths(self) -> list[Path]:
        return sorted(self.folder.rglob("*.json"))

    def check_writable(self) -> None:
        """Fail now, rather than at the first finding with nowhere to put it."""
        existing = next(p for p in (self.folder, *self.folder.absolute().parents) if p.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"{self.folder}: cases cannot be saved here: not a writable folder")

    def save_draft(self, case: Case) -> Path | None:
        """Save a case that is yet to be shrunk. Returns None if it was there, or is another's."""
        path = self.folder / case.file_name
        with folder_lock(self.folder):
            if path.exists():
                return None
            is_ours = self._claims.take(path)
            self._write(path, case)
        return path if is_ours else None

    def _write(self, path: Path, case: Case) -> None:
        write_whole(path, case.to_text())
        self._written.add(path)

    def is_being_shrunk(self, path: Path) -> bool:
        """Whether this is the draft of a process that is still at work on it."""
        with folder_lock(self.folder):
            return self._claims.is_taken(path) or not path.exists()

    def discard(self, draft: Path | None) -> None:
        if draft:
            with folder_lock(self.folder):
                draft.unlink(missing_ok=True)
                self._claims.release(draft)

    def amend(self, path: Path, **changes: Any) -> None:
        """Change some fields of a saved case, unless it has been deleted."""
        with folder_lock(self.folder):
            if path.exists():
                write_whole(path, attrs.evolve(read_case(path), **changes).to_text())

    def note_suspects(self, path: Path, located: Case) -> None:
        """Only in a file that this run saved. Line numbers drift, and old cases are committed."""
        if path in self._written:
            self.amend(path, suspects=located.suspects, lines_run=located.lines_run)

    def read_all(self) -> dict[Path, Case]:
        with folder_lock(self.folder):
            return {path: read_case(path) for path in self.paths()}

    def keep(
        self, case: Case, draft: Path | None, is_twin: Callable[[Case], bool]
    ) -> tuple[Path, Case]:
        """Put a shrunk case in the place of its draft, unless one for the same bug is there."""
        path = self.folder / case.file_name
        with folder_lock(self.folder):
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
                self._claims.release(draft)
        return path, case
