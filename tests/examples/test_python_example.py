import shutil

import pytest

FUZZ = ("fuzz", "--seed", 1, "--jobs", 1, "--commands", 20_000, "--json", "--engine")


def test_the_example_engine_has_no_finding(twinbook, root):
    result = twinbook(*FUZZ, f"{root}/examples/python/adapter.py:Adapter")
    assert (result.status, result.json()["findings"]) == (0, [])
    assert result.json()["trades"] > 1000


@pytest.mark.parametrize(
    ("right", "wrong", "kind"),
    [
        (
            "self.volumes[order.price] -= size",
            "self.volumes[order.price] -= size * (size > 1)",
            "levels",
        ),
        ("makers.queues[makers.prices[0]][0]", "makers.queues[makers.prices[0]][-1]", "trades"),
    ],
)
def test_a_fault_planted_in_it_is_found(twinbook, root, tmp_path, right, wrong, kind):
    shutil.copy(root / "examples/python/adapter.py", tmp_path)
    source = (root / "examples/python/simple_book.py").read_text()
    assert right in source
    (tmp_path / "simple_book.py").write_text(source.replace(right, wrong))
    priority = "--rule=replace_priority=keep_on_decrease"
    result = twinbook(*FUZZ, "adapter.py:Adapter", priority, "--findings", 1)
    assert result.status == 1
    assert result.json()["findings"][0]["kind"] == kind
