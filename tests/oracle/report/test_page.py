"""The HTML page, in headless Chromium."""

import os
import shutil
from pathlib import Path

import attrs
import pytest

from twinbook.engines import Flow, Order, Rules
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.compare.authority import authoritative_answer
from twinbook.oracle.compare.failure import Failure

LARGEST = 2**63 - 1
STEP = ".step:visible"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]  # fmt: skip


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        yield playwright.chromium.launch(
            executable_path=program, args=QUIET + ["--no-sandbox"] * is_root
        ).new_page()


@pytest.fixture
def opened(browser, twinbook):
    """Writes a report and opens it. The page must ask for nothing else, and raise no error."""
    troubles = []
    listeners = {
        "request": lambda request: request.is_navigation_request() or troubles.append(request.url),
        "console": lambda message: troubles.append(message.text),
        "pageerror": lambda error: troubles.append(error),
    }
    for event, listener in listeners.items():
        browser.on(event, listener)

    def open_report(*paths, width=1100):
        assert twinbook("report", *paths).status == 0
        browser.set_viewport_size({"width": width, "height": 800})
        browser.goto(Path("report.html").resolve().as_uri())
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        return browser

    yield open_report
    for event, listener in listeners.items():
        browser.remove_listener(event, listener)
    assert troubles == []


def cells(page, row):
    return [" ".join(text.split()) for text in page.locator(f"{STEP} {row} td").all_inner_texts()]


def positions(page):
    return page.locator(f"{STEP} .command span").all_inner_texts()


def test_keys_and_buttons_step_through_a_finding(opened, saved):
    page = opened(saved())
    assert page.locator(f"{STEP} .first td:first-child .differs").all_inner_texts() == [
        "#2 \xd73",
        "#1 \xd74",
    ]
    assert cells(page, ".event") == ["trade 1 @ 100, taker #3, maker #1"] * 2
    for key, step in [("ArrowRight", 3), ("ArrowLeft", 2), ("Home", 1), ("ArrowLeft", 1), ("ArrowRight", 2), ("End", 3)]:  # fmt: skip
        page.keyboard.press(key)
        assert positions(page) == [f"{step} of 3"]
    for name, step in [("First", 1), ("Next →", 2), ("First difference", 3), ("← Back", 2)]:
        page.get_by_role("button", name=name, exact=True).press("Enter")
        assert positions(page) == [f"{step} of 3"]
    assert "both sides show the reference's" in page.inner_text(STEP)
    assert page.locator(f"{STEP} .differs").count() == 0
    page.locator(".flow li").first.click()
    assert positions(page) == ["1 of 3"]


def test_keys_go_to_one_finding(opened, saved):
    saved(), saved(fault="trade-at-taker-price", flow=[Order(id=1, side="sell", price=1, qty=1), Order(id=2, side="buy", price=2, qty=1)])  # fmt: skip
    page = opened()
    page.locator(".index a").last.press("Enter")
    page.keyboard.press("Home")
    assert positions(page) == ["3 of 3", "1 of 2"]


def test_icebergs_stops_symbols_and_exact_numbers_on_a_phone(opened, saved):
    flow = [
        Order(id=7, side="buy", price=5, qty=9, display=2, symbol="B"),
        Order(id=8, side="buy", qty=4, stop=6, symbol="B"),
        Order(id=LARGEST, side="sell", price=LARGEST, qty=LARGEST - 2, symbol="A"),
        Order(id=LARGEST - 1, side="sell", price=LARGEST, qty=1, symbol="A"),
        Order(id=3, side="buy", price=LARGEST, qty=2, symbol="A"),
    ]
    page = opened(saved(flow, rules=Rules(max_price=LARGEST, max_qty=LARGEST)), width=360)
    assert (
        cells(page, ".first")[1]
        == f"sell @ {LARGEST} total {LARGEST - 3} in 2 orders #{LARGEST} \xd7{LARGEST - 4} #{LARGEST - 1} \xd71"
    )
    for words in ("symbol A", "symbol B", "(7 hidden)", "#8 \xd74, stop 6"):
        assert words in page.inner_text(STEP)


def test_an_engine_is_marked_only_on_what_it_reports(opened, saved):
    page = opened(
        saved(fault="wrong-remainder", ignore=["order", "trade.maker", "level.count", "side"])
    )
    assert cells(page, "tr.differs") == [
        "≠ first difference sell @ 100 total 4",
        "sell @ 100 total 7",
    ]


def test_a_case_with_no_answer_shows_none(opened, saved, exchange_case):
    page = opened(saved(kind="crash", actual=None, due=None, detail="Segmentation fault"))
    assert cells(page, ".outcome") == ["", "accepted"]
    assert "Segmentation fault" in page.inner_text("details")
    page = opened(exchange_case)
    page.keyboard.press("Home")
    assert "plain reference" in page.inner_text(STEP)
    assert "user 1 has 1000" in page.inner_text("details")


def test_a_difference_deep_in_a_long_case_is_in_view(opened):
    resting = [Order(id=id, side="sell", price=1 + id // 50, qty=1) for id in range(1500)]
    flow = Flow.of(resting + [Order(id=9999, side="buy", price=1, qty=0)] * 28_500)
    due = authoritative_answer(flow, Rules())
    actual = due | {"orders": [order for order in due["orders"] if order["id"] != 777]}
    case = case_of(Failure(flow, Rules(), "orders", [], due, actual), {}, False)
    Path("long.json").write_text(attrs.evolve(case, due=due).to_text())
    page = opened("long.json")
    assert page.locator(f"{STEP} .first .differs").all_inner_texts() == ["#777 \xd71"]
    assert positions(page) == ["30,000 of 30,000"]
    assert "29,990 earlier commands" in page.inner_text(".flow")
    assert Path("report.html").stat().st_size < 200_000


def test_hostile_text_stays_text(opened, hostile):
    page = opened(hostile, width=360)
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    for part in ("header", "#compared", "#reached", ".mismatches", ".flow", f"{STEP} .title", ".finding details"):  # fmt: skip
        assert "</script></pre><img src=x" in page.inner_text(part)
    assert "{{ 7*7 }}" in page.inner_text(".mismatches")
