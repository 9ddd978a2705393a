"""The compile cache, tried in fresh processes on a scratch copy of the source."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[3]
FOLDERS = ["engines", "oracle", "fuzz", "bench", "cli"]
MESSAGE = "twinbook: compiling"

TOY = {
    "__init__.py": "",
    "constants.py": "BONUS = 100",
    "helpers.py": """
        from twinbook.engines.compiled.jit import inlined, subroutine
        from twinbook.engines.toy.constants import BONUS

        @inlined
        def scaled(x):
            return 2 * x + BONUS

        @inlined
        def near(array, index):
            return array[index]

        @subroutine
        def far(array, index):
            array[index] = 1
    """,
    "kernels.py": """
        from twinbook.engines.compiled.jit import kernel
        from twinbook.engines.toy.helpers import far, near, scaled

        @kernel
        def answer(x):
            return scaled(x)

        @kernel
        def first(items):
            return items[0]

        @kernel
        def touch(array, own, inlined, subroutine):
            far(array, subroutine)
            return array[own] + near(array, inlined)
    """,
}

SCRIPT = """
import gc, json
{before}
from twinbook.engines.toy import kernels
value = {expression}
from twinbook.engines.compiled.jit import Kernel
used = [k for k in gc.get_objects() if type(k) is Kernel and "dispatcher" in vars(k)]
print(json.dumps([value, sum(len(kernel.dispatcher.stats.cache_misses) for kernel in used)]))
"""


class Run(NamedTuple):
    value: object
    compiled: int
    messages: int


def cold(value):
    return Run(value, compiled=1, messages=1)


def warm(value):
    return Run(value, compiled=0, messages=0)


class Install:
    """A copy of the source, with a package of tiny kernels added and a cache of its own."""

    def __init__(self, folder):
        self.folder = folder
        self.source = folder / "site" / "twinbook"
        self.toy = self.source / "engines" / "toy"
        self.cache = folder / "cache"
        for name in FOLDERS:
            shutil.copytree(
                ROOT / name, self.source / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        self.toy.mkdir()
        for name, text in TOY.items():
            self.write(name, text)
        self.environment = {
            **{k: v for k, v in os.environ.items() if not k.startswith(("TWINBOOK_", "NUMBA_"))},
            "PYTHONPATH": str(self.source.parent),
            "PYTHONDONTWRITEBYTECODE": "1",
            "TWINBOOK_CACHE": str(self.cache),
        }

    def write(self, name, text):
        (self.toy / name).write_text(textwrap.dedent(text))

    def edit(self, name, old, new):
        text = (self.toy / name).read_text()
        assert old in text
        self.write(name, text.replace(old, new))

    def python(self, *arguments, **variables):
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=self.environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def start(self, expression="kernels.answer(1)", before="", **variables):
        script = SCRIPT.format(before=textwrap.dedent(before), expression=expression)
        return self.python("-c", script, **variables)

    def run(self, *arguments, **keywords):
        return finish(self.start(*arguments, **keywords))


def output_of(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return json.loads(out), err.splitlines()


def finish(process):
    (value, compiled), said = output_of(process)
    assert all(line.startswith(MESSAGE) for line in said), said
    return Run(value, compiled, len(said))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_cold_run_says_once_that_it_compiles_and_a_warm_run_does_neither(install):
    both = "[kernels.answer(1), kernels.first((7, 8))]"
    assert install.run(both) == Run([102, 7], compiled=2, messages=1)
    assert install.run(both) == warm([102, 7])


def test_an_edit_to_another_file_takes_effect_on_the_next_run(install):
    assert install.run() == cold(102)
    install.edit("helpers.py", "2 * x", "3 * x")
    assert install.run() == cold(103)
    install.edit("constants.py", "100", "200")
    assert install.run() == cold(203)
    install.write("unrelated.py", "BONUS = 0")
    assert install.run() == warm(203)


@pytest.mark.parametrize(
    "statement",
    [
        "def load():\n    from twinbook.engines.toy.constants import BONUS\n    return BONUS\n"
        "BONUS = load()",
        "from twinbook.engines.toy import BONUS",
    ],
    ids=["inside a function", "through a lazy package"],
)
def test_an_edit_behind_an_indirect_import_takes_effect(install, statement):
    shutil.copy(ROOT / "engines" / "__init__.py", install.toy)
    install.write("__init__.pyi", "from .constants import BONUS as BONUS")
    install.edit("helpers.py", "from twinbook.engines.toy.constants import BONUS", statement)
    assert install.run() == cold(102)
    install.edit("constants.py", "100", "200")
    assert install.run() == cold(202)


def test_an_edit_during_a_run_does_not_file_old_code_under_the_new_source(install):
    edit_after_import = """
        import pathlib, time
        from twinbook.engines.toy import constants, helpers
        time.sleep(0.05)  # file times are coarse
        pathlib.Path(constants.__file__).write_text("BONUS = 200")
    """
    assert install.run(before=edit_after_import) == cold(102)
    assert install.run() == cold(202)


def test_parallel_cold_starts_compile_once_between_them(install):
    (install.folder / "ready").mkdir()
    wait_for_all = """
        import os, time, twinbook.engines.toy.kernels
        open(f"ready/{os.getpid()}", "w").close()
        deadline = time.time() + 120
        while len(os.listdir("ready")) < 3 and time.time() < deadline:
            time.sleep(0.005)
    """
    processes = [install.start(before=wait_for_all) for _ in range(3)]
    assert sorted(map(finish, processes)) == [warm(102), warm(102), cold(102)]


def test_two_threads_can_compile_a_kernel_and_its_caller_at_once(install):
    install.write(
        "caller.py",
        """
        from twinbook.engines.compiled.jit import kernel
        from twinbook.engines.toy.kernels import answer

        @kernel
        def call(x):
            return answer(x)
        """,
    )
    # The second thread starts on `answer` when the first has begun on `call`, and will need it.
    race = """
        import faulthandler, threading, time
        from numba.core import event
        from twinbook.engines.toy import caller
        faulthandler.dump_traceback_later(60, exit=True)
        class Interloper(event.Listener):
            def on_start(self, started):
                if started.data["dispatcher"] is caller.call.dispatcher:
                    threading.Thread(target=caller.answer, args=[1]).start()
                    time.sleep(0.3)
            def on_end(self, ended):
                pass
        event.register("numba:compile", Interloper())
    """
    assert install.run("[caller.call(1), caller.answer(1)]", race) == Run([102, 102], 2, 1)


def test_nothing_is_written_into_the_install(install):
    # Permissions do not bind root, but no one can make a folder where a file is.
    (install.toy / "__pycache__").touch()
    before = set(install.source.rglob("*"))
    assert install.run() == cold(102)
    assert install.run() == warm(102)
    assert set(install.source.rglob("*")) == before


def test_an_unwritable_cache_folder_gives_way_to_the_users(install):
    install.cache.touch()
    home = install.folder / "home"
    variables = {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    assert install.run(**variables) == cold(102)
    assert list(home.rglob("*.nbc"))


def test_with_no_writable_cache_folder_it_runs_and_leaves_nothing(install):
    install.cache.touch()
    nowhere, scratch = str(install.cache / "below-a-file"), install.folder / "tmp"
    scratch.mkdir()
    assert install.run(HOME=nowhere, XDG_CACHE_HOME=nowhere, TMPDIR=str(scratch)) == cold(102)
    assert not list(scratch.iterdir())


def test_an_unusable_entry_folder_costs_only_a_compile(install):
    assert install.run() == cold(102)
    (folder,) = install.cache.iterdir()
    shutil.rmtree(folder)
    folder.touch()
    assert install.run() == cold(102)


def cut_short(data):
    return data[: len(data) // 2]


def zero_the_machine_code(data):
    """Damage that still unpickles, and that LLVM would load and run."""
    start = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 8
    return data[:start] + bytes(64) + data[start + 64 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", cut_short), ("*.nbc", cut_short), ("*.nbc", zero_the_machine_code)],
)
def test_a_damaged_file_is_compiled_again_and_mended(install, pattern, damage):
    assert install.run() == cold(102)
    (file,) = install.cache.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert install.run() == cold(102)
    assert install.run() == warm(102)


def test_an_entry_for_a_type_that_is_gone_is_compiled_again(install):
    install.write("pair.py", "import collections\nPair = collections.namedtuple('Pair', 'a b')")
    with_pair = "from twinbook.engines.toy.pair import Pair"
    assert install.run("kernels.first((7, Pair(8, 9)))", before=with_pair) == cold(7)
    (install.toy / "pair.py").unlink()
    assert install.run("kernels.first((7, 8))") == cold(7)


def test_only_our_own_long_unused_folders_are_dropped(install):
    for name, mark, days in [
        ("old", "twinbook.used", 15),
        ("recent", "twinbook.used", 13),
        ("foreign", "notes", 15),
    ]:
        (install.cache / name).mkdir(parents=True)
        (install.cache / name / mark).touch()
        os.utime(install.cache / name / mark, (time.time() - days * 24 * 3600,) * 2)
    assert install.run() == cold(102)
    left = {folder.name.split("-")[0] for folder in install.cache.iterdir()}
    assert left == {"recent", "foreign", "kernels"}


def test_bounds_checking_has_its_own_entries_and_reaches_every_kind_of_function(install):
    # The array is a view of a longer one, so the unchecked run strays into memory that we own.
    define = """
        import numpy
        def caught(*indexes):
            try:
                kernels.touch(numpy.zeros(8)[:4], *indexes)
            except IndexError:
                return True
            return False
    """
    tries = "[caught(3, 3, 3), caught(4, 0, 0), caught(0, 4, 0), caught(0, 0, 4)]"
    unchecked, checked = [False] * 4, [False, True, True, True]
    assert install.run(tries, define) == cold(unchecked)
    assert install.run(tries, define, NUMBA_BOUNDSCHECK="1") == cold(checked)
    assert install.run(tries, define, NUMBA_BOUNDSCHECK="1") == warm(checked)
    assert install.run(tries, define) == warm(unchecked)


def test_bounds_checking_also_refuses_a_change_of_fixed_types(install):
    define = """
        from twinbook.engines.compiled.jit import types_fixed
        def refused(x):
            try:
                types_fixed(kernels.answer)(x)
            except TypeError:
                return True
            return False
    """
    run = install.run("list(map(refused, [1, 2, 2.5]))", define, NUMBA_BOUNDSCHECK="1")
    assert run.value == [False, False, True]


def test_kernels_run_interpreted_when_the_jit_is_off(install):
    assert install.run(NUMBA_DISABLE_JIT="1") == Run(102, compiled=0, messages=0)


def test_the_digest_of_every_real_kernel_covers_all_that_it_uses(install):
    # The toy hides a helper from the digest, which shows that the survey can fail.
    install.edit(
        "kernels.py",
        "from twinbook.engines.toy.helpers import far, near, scaled",
        "import importlib\nscaled = importlib.import_module('twinbook.engines.toy.helpers').scaled",
    )
    survey = Path(__file__).with_name("digest_survey.py")
    missed, _ = output_of(install.python(str(survey), *FOLDERS))
    assert any(kernel.startswith("twinbook.engines.fast.") for kernel in missed)
    assert {kernel: files for kernel, files in missed.items() if files} == {
        "twinbook.engines.toy.kernels.answer": [
            "engines/toy/constants.py",
            "engines/toy/helpers.py",
        ]
    }
