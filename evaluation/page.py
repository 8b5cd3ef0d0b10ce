"""An evaluation as one HTML page that needs no network."""

from html import escape
from importlib.resources import files
from itertools import cycle
from string import Template

from plotly import colors
from plotly import graph_objects as plots
from plotly.offline import get_plotlyjs

from .results import Evaluation
from .tables import Table, tables, verdict


def page(evaluation: Evaluation, title: str) -> str:
    names = [result.name for result in evaluation.candidates]
    palette = dict(zip(names, cycle([*colors.qualitative.D3, *colors.qualitative.Dark24])))
    figures = [
        _merit_against_cost(evaluation, palette),
        _curves(evaluation, palette, mass_volume=True),
        _curves(evaluation, palette, mass_volume=False),
    ]
    return Template((files(__package__) / "page.html").read_text("utf-8")).substitute(
        title=escape(title),
        size=f"{evaluation.ticks:,} ticks, {evaluation.symbols:,} symbol(s)",
        verdict=escape(verdict(evaluation)),
        notes="".join(f'<p class="note">{escape(note)}</p>' for note in evaluation.notes),
        tables="".join(_table(table, evaluation.chosen) for table in tables(evaluation)),
        plotly=get_plotlyjs(),
        figures="".join(_section(figure) for figure in figures if figure.data),
    )


def _table(table: Table, chosen: str | None) -> str:
    def row(cells: list[str], tag: str) -> str:
        mark = ' class="chosen"' if cells[0] == chosen else ""
        return f"<tr{mark}>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    return (
        f"<section><h2>{escape(table.title)}</h2><table>{body}</table>"
        f"<p>{escape(table.caption)}</p></section>"
    )


def _section(figure: plots.Figure) -> str:
    # The default buttons include one that uploads the chart.
    config = {"displaylogo": False, "modeBarButtons": [["toImage", "resetScale2d"]]}
    plot = figure.to_html(
        full_html=False, include_plotlyjs=False, config=config, default_height=440
    )
    return f"<section>{plot}</section>"


def _figure(title: str, x: str, y: str) -> plots.Figure:
    return plots.Figure(
        layout={
            "title": {"text": title, "font": {"size": 15}},
            "xaxis": {"title": x},
            "yaxis": {"title": y},
            "template": "plotly_white",
            "margin": {"l": 60, "r": 10, "t": 50, "b": 50},
            "showlegend": True,
        }
    )


def _merit_against_cost(evaluation: Evaluation, palette: dict[str, str]) -> plots.Figure:
    measure = f"F{evaluation.beta:g}"
    figure = _figure(f"{measure} against cost, selection period", "nanoseconds a tick", measure)
    for result in evaluation.candidates:
        if found := result.selection.detection:
            symbol = "star" if result.name == evaluation.chosen else "circle"
            figure.add_scatter(
                x=[result.nanoseconds_per_tick],
                y=[found.f_beta],
                name=escape(result.name, quote=False),  # plotly reads some tags in names
                mode="markers",
                marker={"color": palette[result.name], "size": 13, "symbol": symbol},
            )
    return figure.update_xaxes(rangemode="tozero").update_yaxes(range=[-0.03, 1.03])


def _curves(evaluation: Evaluation, palette: dict[str, str], mass_volume: bool) -> plots.Figure:
    if mass_volume:
        figure = _figure("Mass-volume, selection period (lower is better)", "mass", "volume")
    else:
        figure = _figure("Excess-mass, selection period (higher is better)", "level", "excess mass")
    for result in evaluation.candidates:
        if free := result.selection.label_free:
            curve = free.mass_volume_curve if mass_volume else free.excess_mass_curve
            width = 4 if result.name == evaluation.chosen else 1.5
            figure.add_scatter(
                x=curve.x,
                y=curve.y,
                name=escape(result.name, quote=False),
                mode="lines",
                line={"color": palette[result.name], "width": width},
            )
    return figure
