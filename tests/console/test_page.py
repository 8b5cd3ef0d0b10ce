"""The page in Chromium, on a monitor that runs on Apache Kafka."""

import contextlib
import json

import numpy as np
import pytest
from playwright.sync_api import expect

from support.browser import chromium
from support.console import console, served
from support.monitor import Deployment
from support.records import HOSTILE, alert
from support.services import eventually
from support.tapes import SECOND, START, tape, walk
from tickwatch.console import close_ups
from tickwatch.console.desks.kafka import KafkaDesk
from tickwatch.console.web.guard import READ_TOKEN
from tickwatch.stream.ticks import labels

AT = 5000
SPIKES = walk(AT + 3000)
SPIKES[[AT, AT + 1200, AT + 2400]] += 1.0, -0.9, 2.0
SPIKY = tape(SPIKES, "SPIKY")
expect.set_options(timeout=60_000)


def venues():
    prices = walk(AT + 40, 2)
    apart = prices + 0.6 * (np.arange(len(prices)) >= AT - 30)
    times = np.repeat(START + np.arange(len(prices)) * SECOND, 3)
    names = labels(["north", "south", "east"] * len(prices))
    return tape(np.stack([prices, prices, apart], 1).ravel(), "PAIR", time=times, venue=names)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def desk(kafka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    with Deployment(kafka, folder, 2) as deployment, deployment.running():
        deployment.publish(SPIKY[: AT + 50], 0)
        deployment.publish(venues(), 1)
        deployment.wait()
        where = "--broker", kafka.address, "--group", deployment.group
        with console(folder / "log", *where, "--alerts-topic", deployment.alerts_topic) as api:
            deployment.api = api
            yield deployment


@contextlib.contextmanager
def another_console(desk):
    """In this process, with nothing in common with the first but Kafka."""
    own = KafkaDesk(desk.settings)
    with own.following(), served(own, desk.settings) as api:
        yield api


@contextlib.contextmanager
def visit(browser, api, place="", name="ann", refusals=(), **options):
    """A page that may neither raise an error nor ask anyone else for anything."""
    page = browser.new_page(**{"viewport": {"width": 1400, "height": 900}} | options)
    problems, asked = [], []
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", lambda said: said.type == "error" and problems.append(said.text))
    page.on("request", lambda request: asked.append(request.url.removeprefix("blob:")))
    if name:
        page.add_init_script(f"localStorage.setItem('tickwatch.name', '{name}')")
    try:
        page.goto(f"{api.address}/#{place}")
        yield page
        assert page.evaluate("window.broken") is None
    finally:
        page.close()
    assert [each for each in problems if not any(code in each for code in refusals)] == []
    assert [each for each in asked if not each.startswith(api.address)] == []


def incident_of(desk, symbol):
    return eventually(lambda: desk.api.incidents(f"state=all&symbol={symbol}"), symbol)[0][
        "incident"
    ]


def traces(page):
    expect(page.locator("#plot:not(.pending) .main-svg").first).to_be_visible()
    return page.evaluate("Object.fromEntries(plot.data.map((each) => [each.name, each.y]))")


def test_by_keyboard_a_supervisor_judges_and_the_monitor_learns(browser, desk):
    with (
        another_console(desk) as second,
        visit(browser, desk.api, name=None) as page,
        visit(browser, second, f"incident/{incident_of(desk, 'SPIKY')}") as colleague,
    ):
        keys = page.keyboard
        expect(page).to_have_title(f"(2) {desk.group} · tickwatch")
        keys.press("/")
        keys.type("spiky")
        expect(page.locator(".row")).to_have_count(1)
        keys.press("Enter")
        keys.press("Enter")
        expect(page.locator("#heading h2")).to_have_text("SPIKYprice jump")
        drawn = traces(page)
        assert drawn["warning"] + drawn["critical"] == [pytest.approx(SPIKES[AT])]
        assert (
            max(drawn["price"])
            == SPIKES[AT]
            > np.nanmedian(np.array(drawn["expected band"], float))
        )
        expect(page.locator("#evidence")).to_contain_text("uq")

        keys.press("a")
        keys.type("bob")
        keys.press("Enter")
        expect(colleague.locator("#heading")).to_contain_text("in hand · bob")
        expect(page.locator("#heading")).to_contain_text("in hand")
        keys.press("c")
        keys.type(HOSTILE[1])
        keys.press("Enter")
        expect(colleague.locator("#timeline .said")).to_have_text(HOSTILE[1])
        expect(page.locator("#incident")).to_be_focused()
        keys.press("f")
        expect(colleague.locator("#heading")).to_contain_text("raised this symbol's floor")

        def applied():
            return all(each["control"]["applied"] for each in second.get("feeds")["partitions"])

        eventually(applied, "the shards to take the verdict")
        desk.publish(SPIKY[AT + 50 :], 0)
        keys.press("2")
        expect(page.locator(".row.over")).to_have_count(2)
        opened = [each for each in desk.alerts() if each["symbol"] == "SPIKY"]
        offsets = [each["source"]["offset"] for each in opened if each["status"] == "open"]
        assert offsets == [AT, AT + 2400]

        keys.press("m")
        page.get_by_label("Symbol", exact=True).fill("PA*")
        keys.press("Enter")
        colleague.keyboard.press("5")
        expect(colleague.locator("#panel")).to_contain_text("all alerts of PA*")
        expect(page.locator("#toast")).to_contain_text("Muted")
        keys.press("u")
        expect(colleague.locator("#panel")).to_contain_text("Nothing is muted")
        colleague.get_by_role("button", name="Undo").click()
        expect(colleague.locator("#panel")).to_contain_text("No verdict has moved a floor")

        keys.press("6")
        with page.expect_download() as saved:
            page.get_by_role("button", name="Export JSON").click()
        exported = saved.value.path().read_bytes().splitlines()
        assert exported == [each.value() for each in desk.cluster.read(f"{desk.group}.control")]
        assert [json.loads(each)["by"] for each in exported] == ["bob"] * 5 + ["ann"]


def test_a_new_console_fetches_old_ticks_and_shows_each_venue(browser, desk, monkeypatch):
    monkeypatch.setattr(close_ups, "CACHE_BYTES", 0)
    link = f"incident/{incident_of(desk, 'PAIR')}"
    with another_console(desk) as api, visit(browser, api, link) as page:
        drawn = traces(page)
        assert drawn["east"][-1] - drawn["north"][-1] == pytest.approx(0.6)
        assert drawn["consensus"][-1] == pytest.approx(drawn["south"][-1], abs=0.02)
        page.keyboard.press("3")
        expect(page.locator("tr", has_text="east")).to_contain_text("PAIR: venue divergence")
        expect(page.locator("tr", has_text=f"{desk.topic}[1]")).to_be_visible()
        page.keyboard.press("4")
        expect(page.locator(".tiles")).to_contain_text("of 10")


@pytest.mark.parametrize(("scheme", "width"), [("light", 1400), ("dark", 360)])
def test_every_view_fits_and_feed_text_stays_text(browser, desk, scheme, width):
    records = [
        alert(f"{scheme}{number}", symbol=text, venue=text, kind=text, detectors=(text,))
        for number, text in enumerate([*HOSTILE, "long" * 32])
    ]
    screen = {"color_scheme": scheme, "viewport": {"width": width, "height": 740}}
    with visit(browser, desk.api, **screen) as page:
        expect(page.locator(".row").first).to_be_visible()
        desk.cluster.produce(desk.alerts_topic, [("X", each.to_json()) for each in records])
        for record in records:
            page.locator(f".row[href$='/{record.incident}']").click()
            expect(page.locator("#heading .lead")).to_have_text(record.summary)
            assert page.locator("#listing").is_visible() == (width > 900)
            assert page.evaluate("incident.scrollWidth <= incident.clientWidth")
            page.keyboard.press("Escape")
        desk.api.act("verdict", incident=records[1].incident, verdict="false_alarm", by=HOSTILE[1])
        for view in "history", "feeds", "budget", "tuning", "audit":
            page.locator(f"#tabs [href='#{view}']").click()
            expect(page.locator(".row:visible, #panel .card:visible").first).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") == width

        def is_dark():
            return page.evaluate("getComputedStyle(document.body).backgroundColor") < "rgb(2"

        assert is_dark() == (scheme == "dark")
        page.keyboard.press("t")
        assert is_dark() == (scheme == "light")


def test_a_reader_signs_in_cannot_act_and_is_told_when_the_console_goes(browser, desk, monkeypatch):
    monkeypatch.setenv(READ_TOKEN, "r" * 32)
    with contextlib.ExitStack() as serving:
        api = serving.enter_context(another_console(desk))
        with visit(browser, api, "history", refusals=("401", "ERR_")) as page:
            page.get_by_role("textbox", name="Token").fill("r" * 32)
            page.keyboard.press("Enter")
            expect(page.locator("#heading h2")).to_be_visible()
            expect(page.locator("#buttons button:visible")).to_have_count(0)
            page.keyboard.press("r")
            expect(page.locator("#toast")).to_contain_text("may only read")
            traces(page)
            serving.close()
            expect(page.locator("#notices")).to_contain_text("does not answer")
