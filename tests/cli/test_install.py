"""The built wheel, used from a folder that has its own engines/ and fuzz/."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

SOURCES = ("engines", "oracle", "fuzz", "bench", "cli")


@pytest.fixture(scope="module")
def installed(root, tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for folder in SOURCES:
        shutil.copytree(
            root / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(root / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(source.glob("dist/*.whl"))).extractall(site)
    return site


def test_the_wheel_holds_every_source_file_and_only_twinbook(root, installed):
    assert [p.name for p in installed.iterdir() if p.suffix != ".dist-info"] == ["twinbook"]
    files = [p.relative_to(root) for folder in SOURCES for p in (root / folder).rglob("*.*")]
    wanted = [file for file in files if "__pycache__" not in file.parts]
    assert [file for file in wanted if not (installed / "twinbook" / file).exists()] == []


def test_it_fuzzes_beside_a_users_own_folders(installed, tmp_path):
    for folder in ("engines", "fuzz"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "__init__.py").write_text("raise SystemExit('the wrong package')")
    code = f"from twinbook.cli import main; assert {str(installed)!r} in main.__file__; main.main()"
    command = [sys.executable, "-c", code, "fuzz", "--commands=1", "--jobs=1", "--json"]
    environment = os.environ | {"PYTHONPATH": str(installed)}
    assert json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))["commands"]
