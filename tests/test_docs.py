"""The manual's examples run, and its links lead somewhere."""

import pkgutil
import re
import tomllib
from pathlib import Path

import pytest

import tickwatch
from tickwatch.config.loading import load_settings
from tickwatch.config.settings import Settings
from tickwatch.stream.shard.shard import Shard

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
RELEASED = {path: path.read_text() for path in sorted(ROOT.glob("tests/released/*.md"))}


def blocks(pattern):
    found = [
        (path.name, match)
        for path, text in (PAGES | RELEASED).items()
        for match in re.findall(pattern, text, re.MULTILINE)
    ]
    return [pytest.param(match, id=name) for name, match in found]


@pytest.mark.parametrize("example", blocks(r"^```python\n([^`]+)```\n\n```text\n([^`]+)```"))
def test_a_python_example_prints_what_the_page_says(example, capsys):
    code, output = example
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out == output


def test_the_released_example_of_a_counterfactual_runs(capsys):
    pattern = r"^```python\n([^`]+counterfactual[^`]+)```"
    names = {}
    exec(re.search(pattern, RELEASED[ROOT / "tests/released/0.1.md"], re.MULTILINE)[1], names)
    assert float(capsys.readouterr().out) > 1
    assert len(names["repaired"]) == 48


def is_settings(text):
    return set(tomllib.loads(text)) <= set(Settings.model_fields) and "model" not in text


@pytest.mark.parametrize(
    "text", [each for each in blocks(r"^```toml\n([^`]+)```") if is_settings(each.values[0])]
)
def test_a_settings_example_is_accepted_and_changes_something(text, tmp_path):
    (tmp_path / "settings.toml").write_text(text)
    settings = load_settings(tmp_path / "settings.toml")
    Shard(settings)
    assert settings != load_settings()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_to_files_and_headings(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[path]):
        linked = (path.parent / target).resolve() if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_page_is_in_the_readme():
    names = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md")]
    assert [name for name in names if f"({name})" not in PAGES[ROOT / "README.md"]] == []


def test_the_tutorials_file_gives_the_alert_that_it_shows(tmp_path, monkeypatch):
    page = PAGES[ROOT / "docs/tutorial.md"]
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n([^`]+)```", page)[1], {})
    alert = next(each for each in tickwatch.scan("trades.csv") if each.kind == "price_band")
    assert alert.severity == "critical"
    assert alert.summary in page


def test_every_default_watch_is_described():
    page = PAGES[ROOT / "docs/reference/detectors.md"]
    assert [name for name in load_settings().watches if f"`{name}`" not in page] == []


@pytest.mark.parametrize("name", ["config.errors.InputError", "stream.files.reading.read_ticks"])
def test_names_in_the_prose_of_the_released_manual_still_import(name):
    assert callable(pkgutil.resolve_name(f"tickwatch.{name}"))
