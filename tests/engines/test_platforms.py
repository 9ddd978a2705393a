"""Windows is turned away with one message, and only a few files rely on Linux."""

import re
import subprocess
import sys

import pytest

MESSAGE = "Windows is not supported. Run twinbook in WSL"
# Other people's packages are loaded first, since those installed here cannot work as on Windows.
LIKE_WINDOWS = """
import os, signal, socket, sys
import {}
sys.platform = "win32"
sys.modules.update(dict.fromkeys(["fcntl", "resource"]))
del os.fork, os.getsid, os.killpg, socket.send_fds
del signal.SIGKILL, signal.SIGHUP, signal.SIGURG, signal.SIGBUS, signal.SIGALRM
"""


def on_windows(code, packages, folder):
    command = [sys.executable, "-c", LIKE_WINDOWS.format(packages) + code]
    return subprocess.run(command, capture_output=True, text=True, cwd=folder)


def test_the_command_says_to_use_wsl_before_it_imports_anything_else(tmp_path):
    code = "sys.modules['typer'] = None; from twinbook.cli.main import main; main()"
    result = on_windows(code, "lazy_loader", tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert re.fullmatch(f"twinbook: {MESSAGE}.*\n", result.stderr)


def test_pytest_runs_other_tests_and_refuses_the_suite_and_the_validator(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "def test_other(pytestconfig):\n    assert pytestconfig.pluginmanager.has_plugin('twinbook')"
    )
    (tmp_path / "test_suite.py").write_text("from twinbook.fuzz import EngineSuite")
    (tmp_path / "test_validator.py").write_text(
        "def test_it():\n    from twinbook.oracle import EngineValidator\n    EngineValidator()"
    )
    code = (
        "os.environ['PYTEST_DISABLE_PLUGIN_AUTOLOAD'] = '1'\n"
        "pytest.main('-p twinbook -p no:faulthandler -s --continue-on-collection-errors'.split())"
    )
    out = on_windows(code, "pytest, numba, filelock, platformdirs, lazy_loader", tmp_path).stdout
    assert "1 failed, 1 passed, 1 error" in out
    assert len(re.findall(f"^E .*InputError: {MESSAGE}", out, re.M)) == 2, out


@pytest.mark.parametrize("folder", ["engines", "oracle", "fuzz", "bench", "cli"])
def test_only_the_files_for_linux_use_what_macos_lacks(root, folder):
    lacking = r"/proc/|prctl|memfd_|pidfd_|os\.waitid|os\.pipe2|sched_setaffinity|RLIMIT_AS"
    using = {p.name for p in (root / folder).rglob("*.py") if re.search(lacking, p.read_text())}
    allowed = {"linux.py", "supervisor.py", "hosted.py", "executable.py"}
    assert using == (allowed if folder == "engines" else set())
