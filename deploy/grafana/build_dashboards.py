"""Writes dashboards/*.json with Grafana's SDK. Run it after a change; a test compares them."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as choices
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

SOURCE = models.DataSourceRef(type_val="prometheus", uid="${datasource}")
JOB = '{job="$job"}'
SYMBOL = '{job="$job", symbol="$symbol"}'
STRENGTH_HELP = "The strongest alert or near miss within each scrape interval; 0 if there was none."
SYMBOL_LINK = (
    "/d/tickwatch-symbol?var-symbol=${__value.text:percentencode}"
    "&${job:queryparam}&${datasource:queryparam}&${__url_time_range}"
)


def rate(metric, by=""):
    return f"sum by ({by}) (rate(tickwatch_{metric}{JOB}[$__rate_interval]))".replace("by () ", "")


def quantile(level, metric):
    return f"histogram_quantile({level}, {rate(f'{metric}_bucket', 'le')})"


def peak(selector):
    """The highest value in each step of a graph, so that zooming out hides nothing."""
    return f"max_over_time({selector}[$__interval]) or {selector}"


def query(expression, name="A"):
    return prometheus.Dataquery().ref_id(name).datasource(SOURCE).expr(expression)


def thresholds(colour, *steps):
    rest = [models.Threshold(value, above) for value, above in steps]
    config = dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE)
    return config.steps([models.Threshold(None, colour), *rest])


def properties(**values):
    return [models.DynamicConfigValue(key.replace("__", "."), each) for key, each in values.items()]


def fixed(colour):
    return {"mode": "fixed", "fixedColor": colour}


def number(title, expression, unit="short", colours=("text",)):
    panel = stat.Panel().title(title).datasource(SOURCE).span(4).height(4).unit(unit)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    panel.graph_mode(choices.BigValueGraphMode.NONE).thresholds(thresholds(*colours))
    return panel.with_target(query(expression).instant())


def graph(title, series, unit="short", span=12, height=8):
    """`series` maps legends to expressions."""
    panel = timeseries.Panel().title(title).datasource(SOURCE).span(span).height(height).unit(unit)
    legend = common.VizLegendOptions().show_legend(True).placement(choices.LegendPlacement.BOTTOM)
    panel.legend(legend.display_mode(choices.LegendDisplayMode.LIST))
    panel.show_points(choices.VisibilityMode.NEVER)
    for name, (label, expression) in zip("ABCD", series.items(), strict=False):
        panel.with_target(query(expression, name).range().legend_format(label))
    return panel


def bars(title, series, **size):
    panel = graph(title, series, **size).draw_style(choices.GraphDrawStyle.BARS).fill_opacity(80)
    stacked = common.StackingConfig().mode(choices.StackingMode.NORMAL).group("A")
    return panel.stacking(stacked).min(0).decimals(0)


def strength_graph(title, series):
    return graph(title, series).description(STRENGTH_HELP).min(0).axis_soft_max(2).fill_opacity(15)


def symbol_table(title, expression, value_name):
    panel = table.Panel().title(title).datasource(SOURCE).span(12).height(10).no_value("None")
    panel.align(choices.FieldTextAlignment.AUTO).inspect(False)
    panel.with_target(query(expression).instant().format(PromQueryFormat.TABLE))
    layout = {
        "excludeByName": {"Time": True},
        "indexByName": {"symbol": 0, "kind": 1, "severity": 2, "Value": 3},
        "renameByName": {"Value": value_name},
    }
    panel.with_transformation(models.DataTransformerConfig("organize", options=layout))
    panel.sort_by([common.TableSortByFieldState().display_name(value_name).desc(True)])
    link = {"title": "Open this symbol", "url": SYMBOL_LINK}
    return panel.override_by_name("symbol", properties(links=[link]))


def label_variable(name, selector):
    variable = dashboard.QueryVariable(name).label(name.title()).datasource(SOURCE)
    variable.query(f"label_values({selector}, {name})").sort(models.VariableSort.ALPHABETICAL_ASC)
    return variable.refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)


def page(name, panels):
    board = dashboard.Dashboard(f"tickwatch: {name}").uid(f"tickwatch-{name}").tags(["tickwatch"])
    board.time("now-1h", "now").refresh("15s").tooltip(models.DashboardCursorSync.CROSSHAIR)
    others = dashboard.DashboardLink("tickwatch").type(models.DashboardLinkType.DASHBOARDS)
    board.link(others.tags(["tickwatch"]).keep_time(True).include_vars(True))
    board.with_variable(dashboard.DatasourceVariable("datasource").label("Data").type("prometheus"))
    board.with_variable(label_variable("job", "tickwatch_ready"))
    for identity, panel in enumerate(panels, 1):
        board.with_panel(panel.id(identity))
    return board


def opened(period):
    selector = 'tickwatch_alerts_total{job="$job", status="open"}'
    return f"increase({selector}[{period}])"


def open_now(severity):
    return f'sum(tickwatch_open_incidents{{job="$job", severity="{severity}"}})'


def market():
    strength = f"tickwatch_symbol_strength{JOB}"
    strongest = f"max by (symbol) (max_over_time({strength}[$__range] @ end()))"
    incidents = f"max by (symbol, kind, severity) (tickwatch_symbol_open_incidents{JOB})"
    at_fault = 'sum by (venue, fault) (tickwatch_venue_symbols{job="$job", fault!="none"})'
    panels = [
        number("Open, critical", open_now("critical"), colours=("green", (1, "red"))),
        number("Open, warning", open_now("warning"), colours=("green", (1, "orange"))),
        number("Opened in this period", f"round(sum({opened('$__range')}))"),
        number("Symbols", f"sum(tickwatch_symbols{JOB})"),
        number("Ticks a second", rate("ticks_total")),
        number("Lag, messages", f"sum(tickwatch_lag_messages{JOB})"),
        symbol_table("Open incidents", incidents, "incidents").description(
            "Open now or within the last scrape interval, on symbols that have their own series."
        ),
        symbol_table("Most anomalous in this period", f"topk(20, {strongest})", "strength"),
        bars(
            "Incidents opened", {"{{kind}}": f"round(sum by (kind) ({opened('$__interval')})) > 0"}
        ).interval("1m"),
        strength_graph(
            "Strength of the ten most anomalous",
            {"{{symbol}}": f"max by (symbol) ({peak(strength)}) and topk(10, {strongest})"},
        ),
        bars("Symbols at fault, by venue", {"{{venue}}: {{fault}}": at_fault}, span=24),
    ]
    return page("market", panels)


def symbol():
    def gauge(name):
        return f"max(tickwatch_symbol_{name}{SYMBOL})"

    def by_venue(name):
        return {"{{venue}}": f"max by (venue) (tickwatch_symbol_venue_{name}{SYMBOL})"}

    lines = {"price": gauge("price"), "upper": gauge("band_upper"), "lower": gauge("band_lower")}
    prices = graph("Price and expected band", lines, unit="none", span=24, height=12)
    edge = properties(color=fixed("light-blue"), custom__lineWidth=0)
    shade = properties(custom__fillBelowTo="lower", custom__fillOpacity=20)
    prices.override_by_name("price", properties(color=fixed("blue"), custom__lineWidth=2))
    prices.override_by_name("upper", edge + shade).override_by_name("lower", edge)
    incidents = peak(f"tickwatch_symbol_open_incidents{SYMBOL}")
    strength = peak(f"tickwatch_symbol_strength{SYMBOL}")
    words = {"0": ("warming", "orange"), "1": ("ready", "green")}
    readiness = {key: models.ValueMappingResult(*shown) for key, shown in words.items()}
    panels = [
        number("Price", gauge("price"), unit="none").span(8),
        number("Strength", gauge("strength"), colours=("green", (1, "orange"))).span(8).decimals(2),
        number("Calibration", gauge("ready")).span(8).mappings([models.ValueMap(readiness)]),
        prices,
        graph("Price at each venue", by_venue("price"), unit="none"),
        graph("Distance from the consensus", by_venue("offset"), unit="percentunit"),
        strength_graph("Strength", {"strength": f"max({strength})"}),
        bars(
            "Open incidents", {"{{kind}}, {{severity}}": f"max by (kind, severity) ({incidents})"}
        ),
    ]
    board = page("symbol", panels)
    board.with_variable(label_variable("symbol", f"tickwatch_symbol_ready{JOB}"))
    for severity, colour in ("warning", "orange"), ("critical", "red"):
        selector = f'tickwatch_symbol_open_incidents{SYMBOL[:-1]}, severity="{severity}"}}'
        marks = dashboard.AnnotationQuery().name(severity.title()).datasource(SOURCE).enable(True)
        board.annotation(marks.icon_color(colour).expr(f"max({peak(selector)})"))
    return board


def pipeline():
    def per_symbol(name):
        return f"sum(tickwatch_{name}_daily_incidents{JOB}) / sum(tickwatch_symbols{JOB})"

    def total(name, by):
        return f"sum by ({by}) (tickwatch_{name}{JOB})"

    bad_above_zero = ("green", (1, "red"))
    partition = "{{topic}}[{{partition}}]"
    failed = f"sum(tickwatch_failed_watches{JOB}) or 0 * sum(tickwatch_ready{JOB})"
    latency = {"median": quantile(0.5, "latency_seconds"), "p99": quantile(0.99, "latency_seconds")}
    unused = {
        "rejected: {{reason}}": rate("rejects_total", "reason"),
        "skipped": rate("skipped_messages_total"),
    }
    panels = [
        number("Workers ready", f"sum(tickwatch_ready{JOB})", colours=("red", (1, "green"))),
        number("Ticks a second", rate("ticks_total")),
        number("Latency, p99", latency["p99"], "s", ("green", (1, "orange"), (10, "red"))),
        number("Failed watches", failed, colours=bad_above_zero),
        number("Split symbols", f"max(tickwatch_split_symbols{JOB})", colours=bad_above_zero),
        number("Lost messages", f"sum(tickwatch_lost_messages_total{JOB})", colours=bad_above_zero),
        graph("Lag, messages", {partition: total("lag_messages", "topic, partition")}).min(0),
        graph("Latency, from Kafka's timestamp to the commit", latency, "s").min(0),
        graph("Warm-up", {"{{state}}": total("symbols", "state")}).min(0).decimals(0),
        graph(
            "Statistical incidents per symbol a day",
            {"realised": per_symbol("realised"), "budget": per_symbol("budget")},
        ).min(0),
        graph("Messages a second", {partition: rate("messages_total", "topic, partition")}, span=8),
        graph("Messages not used, a second", unused, span=8),
        graph(
            "Share of a core, by detector",
            {"{{detector}}": rate("detector_seconds_total", "detector")},
            "percentunit",
            span=8,
        ),
        graph(
            "Transactions a second", {"{{outcome}}": rate("transactions_total", "outcome")}, span=8
        ),
        graph(
            "Snapshot size",
            {partition: total("snapshot_size_bytes", "topic, partition")},
            "bytes",
            span=8,
        ),
        graph("Memory", {"{{instance}}": f"process_resident_memory_bytes{JOB}"}, "bytes", span=8),
    ]
    return page("pipeline", panels)


def rendered():
    """Each dashboard's JSON, by file name."""
    return {
        f"{build.__name__}.json": json.dumps(build().build(), cls=JSONEncoder, indent=2) + "\n"
        for build in (market, symbol, pipeline)
    }


if __name__ == "__main__":
    for file_name, text in rendered().items():
        (Path(__file__).with_name("dashboards") / file_name).write_text(text)
