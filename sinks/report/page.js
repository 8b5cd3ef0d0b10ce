// The summary, the incident table and their link to the plot. Feed text only ever becomes text nodes.

const ROWS_AT_A_TIME = 200;
const DAY = 86400000;
const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const seriesOf = new Map(report.series.map((series) => [series.symbol, series]));
const plot = new PricePlot(byId("plot"), choose);
const view = { column: "strength", descending: true, kinds: new Set(), rows: ROWS_AT_A_TIME, chosen: null };

const number = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const total = (counts) => counts.reduce((sum, [, , count]) => sum + count, 0);
const daily = report.incidents.every((incident) => incident.time % DAY === 0);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function duration(milliseconds) {
  const units = [["d", DAY], ["h", 3600000], ["min", 60000], ["s", 1000]];
  const [unit, size] = units.find(([, size]) => milliseconds >= size) ?? ["ms", 1];
  return `${Number((milliseconds / size).toFixed(milliseconds < 10 * size ? 1 : 0))} ${unit}`;
}

const COLUMNS = {
  time: { heading: "Opened (UTC)", cell: (row) => asText(row.time).slice(0, daily ? 10 : 23) },
  symbol: { heading: "Symbol" },
  ...(report.incidents.some((incident) => incident.venue) && { venue: { heading: "Venue" } }),
  kind: { heading: "Kind" },
  severity: { heading: "Severity", cell: (row) => element("span", `badge ${row.severity}`, row.severity) },
  strength: { heading: "Strength", cell: (row) => number(row.strength, 1), descending: true },
  duration: { heading: "Lasted", cell: (row) => (row.ended === null ? "" : duration(row.duration)), descending: true },
  outcome: { heading: "Outcome" },
  summary: { heading: "Summary" },
};

function showSummary() {
  const { status, counts, period } = report;
  const incidents = total(counts);
  const card = (name, value, note = "") =>
    element("div", "", element("dt", "", name), element("dd", "", value, " ", element("small", "", note)));
  const cards = [
    card("Prices judged", number(report.prices)),
    card("Symbols", number(report.symbols), status?.warming ? `${number(status.warming)} still warming` : ""),
    card("Incidents", number(incidents), report.open ? `${number(report.open)} still open` : ""),
    card("Critical", number(total(counts.filter(([, severity]) => severity === "critical")))),
  ];
  if (status) {
    cards.push(card("Statistical, per symbol a day", String(+status.realised.toPrecision(2)), `lately; budget ${+status.budget.toPrecision(3)}`));
  }
  byId("summary").append(...cards);
  if (period.length) byId("period").textContent = `${period.map((time) => asText(time).slice(0, 19)).join(" to ")} UTC`;

  const notices = Object.entries(status?.failed ?? {}).map(([watch, error]) => `The watch ${watch} failed and was switched off: ${error}`);
  if (report.incidents.length < incidents) {
    notices.push(`The table lists the ${number(report.incidents.length)} strongest incidents. The replay's alert output has them all.`);
  }
  if (report.series.length < report.symbols) {
    notices.push(`${number(report.series.length)} symbols have plots, those with the strongest incidents first.`);
  }
  byId("notices").append(...notices.map((text) => element("p", "notice", text)));
}

function buildControls() {
  const kinds = new Map();
  for (const [kind, , count] of report.counts) kinds.set(kind, (kinds.get(kind) ?? 0) + count);
  for (const [kind, count] of [...kinds].sort((a, b) => b[1] - a[1])) {
    const button = element("button", "", `${kind} `, element("b", "", number(count)));
    button.ariaPressed = false;
    button.onclick = () => {
      if (!view.kinds.delete(kind)) view.kinds.add(kind);
      button.ariaPressed = view.kinds.has(kind);
      showTable();
    };
    byId("kinds").append(button);
  }
  for (const [name, column] of Object.entries(COLUMNS)) {
    const heading = element("th", name, element("button", "", column.heading));
    heading.onclick = () => {
      view.descending = view.column === name ? !view.descending : Boolean(column.descending);
      view.column = name;
      showTable();
    };
    byId("headings").append(heading);
  }
  const counts = new Map();
  for (const { symbol } of report.incidents) counts.set(symbol, (counts.get(symbol) ?? 0) + 1);
  for (const symbol of [...seriesOf.keys()].sort()) {
    const count = counts.get(symbol) ?? 0;
    byId("symbol").add(new Option(`${symbol} (${count} incident${count === 1 ? "" : "s"})`, symbol));
  }
  byId("symbol").onchange = () => {
    loadSymbol(byId("symbol").value);
    choose(null);
  };
  byId("logarithmic").onchange = () => {
    plot.logarithmic = byId("logarithmic").checked;
    plot.show();
  };
  byId("whole").onclick = () => choose(null);
  byId("search").oninput = () => showTable();
  byId("more").onclick = () => showTable(view.rows + ROWS_AT_A_TIME);
}

function showTable(limit = ROWS_AT_A_TIME) {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const rows = report.incidents.filter(
    (row) => (!view.kinds.size || view.kinds.has(row.kind)) && words.every((word) => row.words.includes(word)),
  );
  const { column, descending } = view;
  rows.sort((a, b) => (descending ? -1 : 1) * ((a[column] > b[column]) - (a[column] < b[column])));
  view.rows = limit;
  byId("incidents").replaceChildren(...rows.slice(0, limit).map(tableRow));
  byId("more").hidden = rows.length <= limit;
  byId("listed").textContent = report.incidents.length
    ? `${number(rows.length)} of ${number(report.incidents.length)}`
    : "No incidents";
  for (const heading of byId("headings").children) {
    heading.ariaSort = heading.className !== column ? null : descending ? "descending" : "ascending";
  }
}

function tableRow(incident) {
  const cells = Object.entries(COLUMNS).map(([name, { cell }]) => element("td", name, cell?.(incident) ?? incident[name]));
  const row = element("tr", incident === view.chosen ? "chosen" : "", ...cells);
  row.tabIndex = 0;
  row.onclick = () => choose(incident);
  row.onkeydown = (event) => event.key === "Enter" && choose(incident);
  incident.row = row;
  return row;
}

function loadSymbol(symbol) {
  const series = seriesOf.get(symbol);
  plot.load(series, report.incidents.filter((each) => each.symbol === symbol || each.members.includes(symbol)));
  byId("symbol").value = symbol;
  byId("logarithmic").checked = plot.logarithmic;
  byId("logarithmic").disabled = !plot.positive;
  byId("detail").textContent =
    plot.time.length < series.seen
      ? `${number(plot.time.length)} of ${number(series.seen)} prices drawn, highs and lows included`
      : `all ${number(series.seen)} prices drawn`;
}

function choose(incident) {
  view.chosen?.row?.classList.remove("chosen");
  view.chosen = incident;
  if (!incident) {
    byId("caption").textContent = "Drag across the plot to zoom, or pick an incident.";
    return plot.showWhole();
  }
  incident.row?.classList.add("chosen");
  // An incident of a group is shown on its leading member, and one of the whole feed on the symbol in view.
  const candidates = incident.symbol === "*" ? [plot.symbol] : [incident.symbol, ...incident.members];
  const symbol = candidates.find((each) => seriesOf.has(each));
  const facts = [incident.detectors.join(", "), incident.source, symbol === undefined && "no plot of this symbol"];
  byId("caption").replaceChildren(element("strong", "", incident.summary), ...facts.filter(Boolean).map((fact) => ` · ${fact}`));
  if (symbol === undefined) return;
  if (symbol !== plot.symbol) loadSymbol(symbol);
  plot.showIncident(incident);
}

for (const row of report.incidents) {
  row.duration = (row.ended ?? Infinity) - row.started;
  row.words = [asText(row.time), row.symbol, row.venue, row.kind, row.severity, row.outcome, row.summary].join(" ").toLowerCase();
}
showSummary();
buildControls();
showTable();
if (report.series.length) {
  loadSymbol(report.series[0].symbol);
  choose(null);
} else {
  for (const part of [byId("plot"), byId("symbol").closest(".bar")]) part.hidden = true;
  byId("caption").textContent = "No prices were judged.";
}
