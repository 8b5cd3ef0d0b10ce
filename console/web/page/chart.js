// The report's plot, in this page's colours. Plotly is large, so it loads after the list is drawn.

import { byId, element, milliseconds } from "./common.js";

const OPENING_VIEW = 64; // ticks in a row, on either side of the alerts
const LONG = 1800000;
let loaded = null;
let plot = null;

export function loadPlotly() {
  return (loaded ??= new Promise((onload, fail) => {
    const onerror = () => ((loaded = null), fail(new Error("the plot could not be loaded")));
    document.head.append(element("script", { src: "plotly.js", onload, onerror }));
  }));
}

function colour(name) {
  const probe = byId("plot").appendChild(element("i", { style: `color:var(--${name})` }));
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

function createPlot() {
  class IncidentPlot extends PricePlot {
    show(...range) {
      for (const name of ["price", "band", "warning", "critical"]) COLOURS[name] = colour(name);
      return super.show(...range);
    }

    layout(range) {
      const layout = super.layout(range);
      for (const axis of [layout.xaxis, layout.yaxis]) axis.gridcolor = colour("grid");
      layout.font.color = colour("faint");
      const clear = "rgba(0,0,0,0)";
      const modebar = { bgcolor: clear, color: colour("edge"), activecolor: colour("ink") };
      return { ...layout, paper_bgcolor: clear, plot_bgcolor: clear, modebar, margin: { l: 48, r: 12, t: 30, b: 36 } };
    }

    // A line across a long stretch of ticks that were not kept would be made up.
    priceTraces(first, end, marks) {
      const [band, line] = super.priceTraces(first, end, marks);
      for (let row = first + 1; row < end; row++) {
        if (!this.afterGap[row] || this.time[row] - this.time[row - 1] < LONG / 6) continue;
        const place = line.x.indexOf(this.text[row]);
        for (const column of [line.x, line.y, line.text, line.marker.size]) column.splice(place, 0, column === line.y ? null : column[place]);
      }
      return [band, line];
    }

    frame(whole) {
      // An incident of hours is opened at its latest alert.
      const latest = this.chosen.steps.at(-1).time;
      const brief = ((this.chosen.ended ?? this.time.at(-1)) - this.chosen.started < LONG) || whole;
      const steps = this.chosen.steps.map((step) => step.time).filter((time) => brief || time > latest - LONG / 3);
      const [started, ended] = brief ? [this.chosen.started, this.chosen.ended] : [steps[0], latest];
      const start = Math.max(countUpTo(this.time, started) - 1, 0);
      let first = start;
      while (first > Math.max(start - OPENING_VIEW, 0) && !this.afterGap[first]) first--;
      const lead = ((ended ?? this.time.at(-1)) - started) / 2;
      first = whole ? 0 : Math.max(Math.min(first, countUpTo(this.time, started - lead) - 1), 0);
      const reach = whole || ended === null ? Infinity : countUpTo(this.time, Math.max(...steps)) + OPENING_VIEW;
      this.whole = whole;
      const drawn = this.showPadded(Math.min(this.time[first], ...steps), Math.max(this.time[Math.min(reach, this.time.length - 1)], ...steps));
      this.framed = `${this.from} ${this.to}`;
      return drawn;
    }
  }
  const made = new IncidentPlot(byId("plot"), (incident) => incident || made.frame(false));
  new ResizeObserver(() => made.listening && made.element.offsetParent && Plotly.Plots.resize(made.element)).observe(made.element);
  return made;
}

function packed(values, Type) {
  const bytes = new Uint8Array(Type.from(values, (value) => value ?? NaN).buffer);
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

function asSeries(ticks) {
  // A tick that was not judged has no band of its own, so the last one stands.
  const offsets = (edge, last = NaN) => packed(edge.map((value, row) => (last = value ?? last) - ticks.price[row]), Float32Array);
  return {
    symbol: ticks.symbol,
    time: packed(ticks.time, Float64Array),
    price: packed(ticks.price, Float64Array),
    lower: offsets(ticks.lower),
    upper: offsets(ticks.upper),
    afterGap: packed(ticks.after_gap, Uint8Array),
    venues: [...new Set(ticks.venue)].filter(Boolean).sort().map((name) => {
      const own = (column) => column.filter((_, row) => ticks.venue[row] === name);
      return { name, time: packed(own(ticks.time), Float64Array), price: packed(own(ticks.own_price), Float64Array), afterGap: packed(own(ticks.after_gap), Uint8Array) };
    }),
  };
}

export async function drawTicks(incident, ticks) {
  await loadPlotly();
  plot ??= createPlot();
  const same = plot.chosen?.id === incident.incident;
  const zoomed = same && plot.framed !== `${plot.from} ${plot.to}`;
  const told = incident.alerts.filter((alert) => alert.status !== "resolved");
  const chosen = {
    id: incident.incident,
    symbol: incident.symbol,
    severity: incident.severity,
    started: milliseconds(incident.started),
    ended: incident.resolved && milliseconds(incident.resolved),
    steps: (told.length ? told : incident.alerts).map((alert) => ({ ...alert, time: milliseconds(alert.ts) })),
  };
  plot.load(asSeries(ticks), [chosen]);
  plot.chosen = chosen;
  await (zoomed ? plot.show() : plot.frame(same && plot.whole));
}

export const showAllTicks = () => plot.frame(!plot.whole);
export const recolour = () => plot?.listening && plot.show();
