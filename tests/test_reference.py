"""The generated reference is current, and nothing enters it without a description."""

import runpy
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import pytest
import typer
from prometheus_client import CollectorRegistry, Counter

from tickwatch.config.section import Duration, Section

SCRIPT = Path(__file__).parents[1] / "docs/generate_reference.py"
generator = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.mark.parametrize("name", generator.PAGES)
def test_the_page_is_current(name):
    stored = (generator.FOLDER / name).read_text("utf-8")
    assert stored == generator.render(name), "run `python docs/generate_reference.py`"


class Venue(Section):
    lag: Duration = 120.0
    """How far it may
    fall behind."""


class Desk(Section):
    venues: tuple[Venue, ...] = ()
    """One venue."""


class Bare(Venue):
    weight: float = 1.0


def test_a_new_table_of_settings_is_listed_and_needs_descriptions():
    heading, text, rows = generator.settings_tables(Desk)
    assert (heading, text) == ("### `[[venues]]`", "One venue.")
    assert rows.endswith('| `lag` | duration | `"2m"` | How far it may fall behind. |')
    with pytest.raises(generator.UndescribedError, match=r"Bare\.weight"):
        list(generator.settings_tables(Bare))


def test_a_new_flag_is_listed_and_needs_a_description():
    def serve(port: Annotated[int, typer.Option(help="Where to listen.")] = 80):
        """Serve a page."""

    def bare(port: int = 80):
        """Serve a page."""

    assert (
        "| `--port PORT` | `80` | Where to listen. |" in list(generator.command_tables([serve]))[2]
    )
    with pytest.raises(generator.UndescribedError, match="--port"):
        list(generator.command_tables([bare]))


def test_a_new_metric_is_listed_before_it_has_a_series_and_needs_a_description():
    registry = CollectorRegistry()
    Counter("tickwatch_mutes", "Mutes.", ["by"], registry=registry)
    rows = list(generator.metric_rows(registry))
    assert rows == [("`tickwatch_mutes_total`", "counter", "`by`", "Mutes.")]
    Counter("tickwatch_bare", "", registry=registry)
    with pytest.raises(generator.UndescribedError, match="tickwatch_bare"):
        list(generator.metric_rows(registry))
