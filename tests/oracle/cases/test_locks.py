import gc

import attrs
import pytest
from filelock import FileLock

from twinbook.engines import Cancel
from twinbook.oracle.cases import locks
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.cases.conventions_file import ConventionsFile
from twinbook.oracle.cases.folder import CaseFolder


@pytest.fixture
def lock_files(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "cache_root", lambda: tmp_path)
    locks._locks.cache_clear()
    yield lambda: sorted(file.name for file in (tmp_path / "locks").iterdir())
    locks._locks.cache_clear()


@pytest.fixture
def case(root):
    sample = read_case(root / "tests/release/0347940/cases/crash-615546dd387f.json")
    return lambda id: attrs.evolve(sample, commands=[Cancel(id)] * len(sample.commands))


def test_a_case_leaves_no_lock_file(tmp_path, lock_files, case):
    folder = CaseFolder(tmp_path / "cases")
    for id in range(1, 6):
        folder.discard(folder.save_draft(case(id)))
        path, _ = folder.keep(case(id), folder.save_draft(case(100 + id)), lambda _: False)
        assert not folder.is_being_shrunk(path)
    assert (len(folder.paths()), len(lock_files())) == (5, 1)


def test_any_number_of_folders_share_a_fixed_set(tmp_path, lock_files):
    for number in range(600):
        with ConventionsFile(tmp_path / str(number), "fast").lock():
            CaseFolder(tmp_path / str(number)).read_all()
    assert 256 < len(lock_files()) <= 512


def test_a_draft_is_claimed_only_while_its_owner_lives(tmp_path, lock_files, case):
    owner, other = CaseFolder(tmp_path / "cases"), CaseFolder(tmp_path / "cases")
    first, second = owner.save_draft(case(1)), owner.save_draft(case(2))
    other.discard(other.save_draft(case(3)))
    assert [other.is_being_shrunk(path) for path in (first, second)] == [True, True]
    del owner
    gc.collect()
    assert not other.is_being_shrunk(first)
    other.discard(other.save_draft(case(3)))
    assert len(lock_files()) == 1


def test_a_deleted_draft_is_saved_again_without_waiting_for_its_owner(tmp_path, lock_files, case):
    owner, other = CaseFolder(tmp_path / "cases"), CaseFolder(tmp_path / "cases")
    draft = owner.save_draft(case(1))
    draft.unlink()
    assert other.save_draft(case(1)) is None
    assert other.paths() == [draft]


def test_the_files_of_earlier_releases_are_removed_unless_held(tmp_path, lock_files):
    (tmp_path / "locks").mkdir()
    held, left = "a" * 20 + ".lock", "0123456789abcdef0123.lock"
    for name in (left, "warming.lock"):
        (tmp_path / "locks" / name).touch()
    with FileLock(tmp_path / "locks" / held):
        CaseFolder(tmp_path / "cases").read_all()
        assert [n for n in lock_files() if not n.startswith("folder")] == [held, "warming.lock"]
