"""What a library does on every system. The other native tests link in ways that need Linux."""

import contextlib
import platform
import shutil
import subprocess

import pytest

from twinbook.engines import Order, Rules, Side
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.oracle.compare.comparison import Comparison

SOURCE = """
#include <cstdlib>
#include <cstring>
#include <unistd.h>
#define engine_on_new_order place
#include "engine.cpp"
#undef engine_on_new_order
extern "C" void engine_on_new_order(const NewOrder* order) {
    if (order->price == 771) abort();
    if (order->price == 772) pause();
    while (order->price == 773) memset(malloc(1 << 24), 1, 1 << 24);
    place(order);
}
"""


@pytest.fixture(scope="module")
def library(root, tmp_path_factory):
    if not shutil.which("g++"):
        pytest.skip("needs g++")
    path = tmp_path_factory.mktemp("library") / "engine.dylib"
    command = ["g++", "-std=c++17", "-w", "-shared", "-fPIC", f"-I{root}/examples/cpp", "-xc++"]
    subprocess.run([*command, "-", "-o", path], input=SOURCE.encode(), check=True)
    return path


def test_a_library_is_forked_and_its_breakdowns_are_found(system, library):
    subject = load_engine(str(library), allowance=ResourceLimits(seconds=0.3, megabytes=100))
    with contextlib.closing(subject.driver):
        comparison, kinds = Comparison(subject), []
        for price in (771, 773, 772, 5):
            flow = Flow.of([Order(id=1, side=Side.BUY, price=price, qty=1)])
            found = comparison.check(flow, Rules())
            kinds.append(found and found.kind)
        assert kinds == ["crash", "memory", "hang", None]
        assert subject.driver.handshake.is_forked


def test_a_library_that_embeds_python_is_refused_where_it_cannot_be_hosted(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "arm64")
    (tmp_path / "engine.dylib").write_bytes(b"\0_Py_Initialize\0")
    with pytest.raises(InputError, match="embeds Python can be run only on x86-64 Linux"):
        load_engine(str(tmp_path / "engine.dylib"))
