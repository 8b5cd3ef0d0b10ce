"""Writes the reference of settings, commands and metrics: `python docs/generate_reference.py`.

A setting is described by the docstring under it, a flag by its `help`, a metric by its help text.
"""

import ast
import inspect
import itertools
import json
import textwrap
from datetime import date, time
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from tickwatch.cli import main
from tickwatch.config.mapping import FeedMapping
from tickwatch.config.metrics import MetricsSettings
from tickwatch.config.section import SECONDS_PER_UNIT, Duration
from tickwatch.config.settings import Settings
from tickwatch.config.subscriptions import Secret, Subscriptions
from tickwatch.sinks.metrics import Metrics
from tickwatch.sinks.subscribers.metrics import DeliveryMetrics

FOLDER = Path(__file__).with_name("reference")
NOTICE = "<!-- Written by `python docs/generate_reference.py`. Change the code, then run that. -->"

SETTINGS = """\
# Settings

This page lists every key of the [settings file](#the-settings-file), the
[subscriptions file](#the-subscriptions-file) and [mapping files](#mapping-files). All are TOML.
[Tuning the monitor](../how-to/watches.md) has examples, and says how to set a key by a variable.

- A *duration* is a number of seconds, or text such as `"500ms"`, `"30s"`, `"5m"`, `"2h"` or `"1d"`.
- A *pattern* is shell-style, such as `BTC*`. It must match the whole name, and case matters.
- A *secret* is written `{env = "NAME"}` or `{file = "path"}`.
- A list of one text needs no brackets: `symbols = "SPY"`.
- The defaults are those before a profile applies. `tickwatch config` prints the values in force."""

COMMAND_LINE = """\
# Commands

`tickwatch COMMAND --help` prints a command's flags, and `tickwatch --version` the version. A flag
wins over the [setting](settings.md) of the same meaning.

Data goes to standard output; progress and logs go to standard error. The exit code is 0 on
success, 2 for wrong input or settings, and 1 for a failure at run time."""

METRICS = """\
# Metrics

These are served on `/metrics`, in Prometheus's text format. On Linux the monitor also serves the
usual `process_*` metrics of memory and CPU time.
[Monitoring the monitor](../how-to/monitoring.md) says how to scrape and read them."""

# The files that users write, and the commands that serve metrics.
FILES = {
    "The settings file": Settings,
    "The subscriptions file": Subscriptions,
    "Mapping files": FeedMapping,
}
EXPORTERS = {
    "run": lambda: Metrics(MetricsSettings()),
    "alerts": lambda: DeliveryMetrics([]),
}

TYPE_NAMES = {
    "bool": "true or false",
    "int": "integer",
    "float": "number",
    "Path": "path",
    "Secret": "secret",
    "datetime": "date and time",
    "time": "time of day",
}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


class UndescribedError(Exception):
    pass


def described(name, text):
    if not (text and text.strip()):
        raise UndescribedError(f"{name} has no description")
    return " ".join(text.split())


def table(header, rows):
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows)]
    lines.insert(1, " | ".join(["---"] * len(header)))
    return "\n".join(f"| {line} |" for line in lines)


@cache
def docstrings(owner):
    """The text under each attribute. pydantic can read these too, but at every start."""
    body = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0].body
    return {
        key.target.id: text.value.value
        for key, text in itertools.pairwise(body)
        if isinstance(key, ast.AnnAssign)
        and isinstance(text, ast.Expr)
        and isinstance(text.value, ast.Constant)
    }


def meaning(model, name):
    owner = next(each for each in model.__mro__ if name in inspect.get_annotations(each))
    text = model.model_fields[name].description or docstrings(owner).get(name)
    return described(f"the setting {owner.__name__}.{name}", text)


def kind_of(annotation, constraints=()):
    """What a value of this type is, in a user's words."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [each.metadata if isinstance(each, FieldInfo) else [each] for each in arguments[1:]]
        return kind_of(arguments[0], [*itertools.chain(*inner), *constraints])
    if origin in (Union, UnionType):
        return " or ".join(kind_of(each, constraints) for each in arguments if each is not NoneType)
    if origin is Literal:
        return ", ".join(f"`{each}`" for each in arguments)
    if origin in (tuple, list):
        return f"list of {kind_of(arguments[0])}"
    if origin is dict:
        return "table"
    name = TYPE_NAMES.get(annotation.__name__, "text")
    if get_args(Duration)[1] in constraints:
        name = "duration"
        constraints = [each for each in constraints if each not in get_args(Duration)[2].metadata]
    limits = [
        f"{words} {bound:,}{' s' * (name == 'duration')}"
        for key, words in BOUNDS.items()
        for each in constraints
        if (bound := getattr(each, key, None)) is not None
    ]
    return ", ".join([name, *limits])


def default_of(field, kind):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), {}, ""):
        return ""
    if kind.startswith("duration") and value:
        units = reversed(SECONDS_PER_UNIT.items())
        unit, seconds = next((each for each in units if value % each[1] == 0), ("s", 1))
        value = f"{value / seconds:g}{unit}"
    if isinstance(value, date | time):
        value = value.isoformat()
    return f"`{json.dumps(to_jsonable_python(value, fallback=str))}`"


def nested(annotation, path):
    """The model, path and heading of a setting that is itself a table; otherwise None."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None:
        is_table = inspect.isclass(annotation) and issubclass(annotation, BaseModel)
        return (annotation, path, f"[{path}]") if is_table and annotation is not Secret else None
    if origin is dict:
        return nested(arguments[1], f"{path}.NAME")
    found = next(filter(None, (nested(each, path) for each in arguments)), None)
    return (*found[:2], f"[[{path}]]") if found and origin in (tuple, list) else found


def settings_tables(model, prefix="", parent=None):
    rows, inner, shared = [], [], []
    for name, field in model.model_fields.items():
        key, text = field.alias or name, meaning(model, name)
        if found := nested(field.annotation, prefix + key):
            section, path, heading = found
            inner += [f"### `{heading}`", text, *settings_tables(section, f"{path}.", model)]
        elif parent and name in parent.model_fields and meaning(parent, name) == text:
            shared.append(f"`{key}`")
        else:
            kind = kind_of(field.annotation, field.metadata)
            rows.append((f"`{key}`", kind, default_of(field, kind), text))
    if rows:
        yield table(("Key", "Value", "Default", "Meaning"), rows)
    if shared:
        yield f"It also takes these keys of the level above: {', '.join(shared)}."
    yield from inner


def settings_page():
    yield SETTINGS
    for title, model in FILES.items():
        yield f"## {title}"
        yield from settings_tables(model)


def flag_row(command, flag):
    text = described(f"{flag.opts[0]} of `tickwatch {command}`", flag.help)
    if flag.param_type_name == "argument":
        spelling = flag.metavar or flag.name.upper()
    else:
        value = "" if flag.is_flag else flag.metavar or flag.name.upper()
        spelling = f"{', '.join([*flag.opts, *flag.secondary_opts])} {value}".strip()
    # A default that is computed, or is a path, could differ between machines.
    plain = isinstance(flag.default, int | float | str) and flag.default is not False
    default = "required" if flag.required else f"`{flag.default}`" if plain else ""
    return f"`{spelling}`", default, text


def command_tables(functions):
    app = typer.Typer(add_completion=False)
    app.callback()(lambda: None)
    for function in functions:
        app.command()(function)
    header, panels = ("Flag", "Default", "Meaning"), {}
    for name, command in typer.main.get_command(app).commands.items():
        yield f"## `tickwatch {name}`"
        yield described(f"`tickwatch {name}`", command.help)
        own = {}
        for flag in command.params:
            if not flag.hidden:
                own.setdefault(flag.rich_help_panel, []).append(flag_row(name, flag))
        # A panel that several commands have, such as the flags about reading, is listed once.
        links = []
        for panel, rows in list(own.items()):
            if panel and panels.setdefault(panel, rows) == rows:
                anchor = panel.lower().replace(" ", "-")
                links.append(f"It also takes the [{panel.lower()} flags](#{anchor}-flags).")
                del own[panel]
        if own:
            yield table(header, itertools.chain(*own.values()))
        yield from links
    for panel, rows in panels.items():
        yield f"## {panel} flags"
        yield table(header, rows)


def commands_page():
    yield COMMAND_LINE
    yield from command_tables(map(main.command, main.COMMANDS))


def metric_rows(registry):
    # Only private attributes give the labels of a metric that has no series yet.
    for collector in registry._collector_to_names:
        for family in collector.collect():
            if family.name.startswith("tickwatch_"):
                name = family.name + {"counter": "_total", "info": "_info"}.get(family.type, "")
                labels = getattr(family, "_labelnames", getattr(collector, "_labelnames", ()))
                if family.type == "info":
                    labels = family.samples[0].labels
                text = described(f"the metric {name}", family.documentation)
                yield f"`{name}`", family.type, ", ".join(f"`{each}`" for each in labels), text


def metrics_page():
    yield METRICS
    for command, exporter in EXPORTERS.items():
        yield f"## `tickwatch {command}`"
        rows = sorted(metric_rows(exporter().registry))
        yield table(("Metric", "Type", "Labels", "Meaning"), rows)


PAGES = {"settings.md": settings_page, "commands.md": commands_page, "metrics.md": metrics_page}


def render(name):
    return "\n\n".join([NOTICE, *PAGES[name]()]) + "\n"


if __name__ == "__main__":
    for name in PAGES:
        (FOLDER / name).write_text(render(name), encoding="utf-8", newline="\n")
