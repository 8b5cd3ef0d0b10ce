import json
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import chromium, opened
from support.records import HOSTILE, START, alert, shard_status
from support.services import TICKWATCH
from tickwatch.config.loading import load_settings
from tickwatch.evaluation.simulation.simulator import Market
from tickwatch.sinks.report import incidents as incidents_module
from tickwatch.sinks.report import report as report_module
from tickwatch.sinks.report.report import Report
from tickwatch.sinks.status import Trace
from tickwatch.stream.decoding.encoding import encode_ticks
from tickwatch.stream.shard.shard import Shard

expect.set_options(timeout=90_000)
IN_VIEW = "document.getElementById('plot').layout"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def walk(count, symbols=("SPY",), first=0, step=1.0):
    """Prices near 100, one every `step` seconds from START, the symbols taking turns."""
    rows = np.arange(first, first + count)
    price = 100 + 0.1 * np.sin(rows / 50)
    time = START * 10**9 + rows * round(step * 10**9)
    slot = (rows % len(symbols)).astype(np.int32)
    return Trace(symbols, slot, time, price, price - 0.5, price + 0.5)


def written(folder, trace, alerts, status=None, title="ticks.csv"):
    report = Report(title)
    report.add(trace, alerts)
    report.write(folder / "report.html", status)
    return folder / "report.html"


def column(page, name):
    return page.locator(f"#incidents td.{name}").all_text_contents()


def drawn_prices(page):
    page.wait_for_selector(".scatterlayer path")
    return page.evaluate("Array.from(plot.element.data.find(each => each.name == 'price').y)")


def test_a_replay_writes_a_report_of_its_alerts(browser, tmp_path):
    market = Market(3, rate=1, seed=2)
    fault = market.fault("price_jump", at=2400, scale=3)
    ticks = market.tape(seconds=3000, faults=[fault])
    (tmp_path / "ticks.jsonl").write_bytes(b"\n".join(encode_ticks(ticks)))
    command = [TICKWATCH, "replay", "ticks.jsonl", "--report", "report.html"]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    alerts = [each for each in map(json.loads, lines.splitlines()) if each["status"] == "open"]
    with opened(browser, tmp_path / "report.html") as page:
        assert sorted(column(page, "symbol")) == sorted(each["symbol"] for each in alerts)
        expect(page.locator("#summary")).to_contain_text(f"Prices judged{len(ticks):,}")
        page.locator("#incidents tr", has_text="price_jump").filter(
            has_text=fault.symbol
        ).first.click()
        expect(page.locator("#symbol")).to_have_value(fault.symbol)
        assert page.locator(".scatterlayer .js-fill").bounding_box()["height"] > 5  # the band


def test_each_venue_is_drawn_and_the_one_at_fault_is_named(browser, tmp_path):
    market = Market(1, rate=2, seed=2, two_venues=1)
    ticks = market.tape(seconds=3000, faults=[market.fault("venue_divergence", at=2400)])
    result = Shard(load_settings(), trace=True).process(ticks)
    with opened(browser, written(tmp_path, result.trace, result.alerts)) as page:
        assert column(page, "venue") == ["SOUTH"]
        page.wait_for_selector(".scatterlayer path")
        highest = dict(
            page.evaluate("plot.element.data.map(each => [each.name, Math.max(...each.y)])")
        )
        assert highest["SOUTH"] > max(highest["NORTH"], highest["consensus"]) * 1.002


def test_the_table_sorts_and_filters_and_leads_to_the_plot(browser, tmp_path):
    alerts = [
        alert("a", at=1000, symbol="IBM", strength=9.0),
        alert("b", at=2001, symbol="SPY", strength=1.5, kind="volume_surge", observed=1e6),
        alert("c", at=3001, symbol="BAC", strength=2.0),
        alert("c", "update", at=3004, symbol="BAC", strength=11.0, severity="critical"),
        alert("c", "resolved", at=3061, symbol="BAC", outcome="held"),
    ]
    path = written(tmp_path, walk(6000, ("SPY", "IBM", "BAC")), alerts)
    with opened(browser, path, timezone_id="Asia/Tokyo") as page:
        assert column(page, "strength") == ["11.0", "9.0", "1.5"]
        assert column(page, "severity") == ["critical", "warning", "warning"]
        assert column(page, "outcome") == ["held", "open", "open"]
        assert column(page, "duration") == ["1 min", "", ""]
        page.get_by_role("button", name="Opened (UTC)").click()
        assert column(page, "symbol") == ["IBM", "SPY", "BAC"]
        assert column(page, "time")[0] == "2026-01-05 14:46:40.000"
        page.get_by_role("button", name="Opened (UTC)").click()
        assert column(page, "symbol") == ["BAC", "SPY", "IBM"]
        page.get_by_role("button", name="price_jump 2").click()
        assert column(page, "symbol") == ["BAC", "IBM"]
        page.fill("#search", "ibm")
        assert column(page, "symbol") == ["IBM"]

        page.click("#incidents tr")
        expect(page.locator("#symbol")).to_have_value("IBM")
        first, last = page.evaluate(f"{IN_VIEW}.xaxis.range")
        assert "2026-01-05 14:40" < first < "2026-01-05 14:46:40" < last < "2026-01-05 14:55"
        page.select_option("#symbol", "SPY")
        assert page.evaluate(f"{IN_VIEW}.yaxis.range[1]") < 102  # a volume is not a price
        mark = page.locator(".scatterlayer .point").last
        mark.hover(force=True)
        expect(page.locator(".hovertext")).to_contain_text("volume_surge")
        mark.click(force=True)
        expect(page.locator("#caption")).to_contain_text("SPY printed")


def test_dragging_zooms_and_refits_the_prices(browser, tmp_path):
    trace = walk(6000)
    trace.price[100] = 150
    with opened(browser, written(tmp_path, trace, []), timezone_id="America/New_York") as page:
        assert max(drawn_prices(page)) == 150
        box = page.locator(".nsewdrag").bounding_box()
        middle = box["y"] + box["height"] / 2
        page.mouse.move(box["x"] + box["width"] * 0.5, middle)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.6, middle, steps=4)
        page.mouse.up()
        page.wait_for_function(f"() => {IN_VIEW}.yaxis.range[1] < 102")
        first, last = page.evaluate(f"{IN_VIEW}.xaxis.range")
        assert "2026-01-05 15:19" < first < last < "2026-01-05 15:32"
        page.click("#whole")
        page.wait_for_function(f"() => {IN_VIEW}.yaxis.range[1] > 150")


def test_millions_of_ticks_make_a_small_page_that_still_shows_a_spike(browser, tmp_path):
    report = Report("big")
    for first in range(0, 3_000_000, 100_000):
        trace = walk(100_000, first=first, step=0.01)
        if first == 1_200_000:
            trace.price[777] = 100.25  # inside its band, and no incident
        report.add(trace, [])
    report.write(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 8_000_000
    with opened(browser, tmp_path / "report.html") as page:
        assert max(drawn_prices(page)) == 100.25
        expect(page.locator("#detail")).to_contain_text("of 3,000,000 prices")


def test_feed_text_stays_text(browser, tmp_path):
    symbols = (*HOSTILE, '</script><a href="#">x</a>', "%{y} __proto__")
    alerts = [alert(each, at=30, symbol=each, source={"file": each}) for each in symbols]
    status = shard_status(symbols, failed_watches={symbols[0]: symbols[1]})
    path = written(tmp_path, walk(70, symbols), alerts, status, title="</title>" + symbols[0])
    with opened(browser, path) as page:
        assert page.title().startswith("</title><script>")
        assert sorted(column(page, "symbol")) == sorted(symbols)
        expect(page.locator(".notice")).to_contain_text(symbols[1])
        for number, symbol in enumerate(column(page, "symbol")):
            page.locator("#incidents tr").nth(number).click()
            assert page.input_value("#symbol") == symbol
            assert page.text_content("#caption").startswith(symbol)
            page.evaluate("Plotly.Fx.hover('plot', [{curveNumber: 2, pointNumber: 0}])")
            expect(page.locator(".hovertext")).to_contain_text(symbol.partition("\n")[0])
        assert page.evaluate("window.broken") is None
        assert page.locator("img, a[href], script").count() == 3  # the page's own scripts


def test_a_replay_without_prices_or_incidents_says_so(browser, tmp_path):
    with opened(browser, written(tmp_path, None, [], shard_status([]))) as page:
        expect(page.locator("#caption")).to_have_text("No prices were judged.")
        expect(page.locator("#listed")).to_have_text("No incidents")


def test_what_is_left_out_is_counted_and_said(browser, tmp_path, monkeypatch):
    for module in incidents_module, report_module:
        monkeypatch.setattr(module, "INCIDENTS_ON_PAGE", 250)
    monkeypatch.setattr(report_module, "PLOTTED_SYMBOLS", 2)
    alerts = [
        alert(str(number), status, at=number, symbol="ABC"[number % 3], strength=1.0 + number)
        for number in range(1200)
        for status in ("open", "resolved")
    ]
    group = alert("g", symbol="all", kind="market_move", members=("A", "B"), strength=2000.0)
    with opened(browser, written(tmp_path, walk(1200, "ABC"), [*alerts, group])) as page:
        expect(page.locator("#summary")).to_contain_text("Incidents1,201 1 still open")
        expect(page.locator("#notices")).to_contain_text("the 250 strongest")
        expect(page.locator("#notices")).to_contain_text("2 symbols have plots")
        page.click("#more")
        assert column(page, "strength")[-1] == "952.0"
        page.locator("#incidents tr").first.click()
        expect(page.locator("#symbol")).to_have_value("B")  # a member with a plot
        page.locator("#incidents tr", has_text="A printed").first.click()
        expect(page.locator("#caption")).to_contain_text("no plot of this symbol")
