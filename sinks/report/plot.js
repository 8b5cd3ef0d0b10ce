"use strict";
// One symbol's prices, band and incidents. Times are milliseconds since 1970, shown in UTC.

const COLOURS = { price: "#1f5fbf", band: "rgba(31, 95, 191, 0.15)", warning: "#e8930c", critical: "#d62828" };
const VENUE_COLOURS = ["#2a9d8f", "#9b5de5", "#8d6e63", "#e76fa5", "#7a8b2a", "#607d8b"];
// The observed value of other kinds is a volume, a spread or a duration: they sit on the price.
const OBSERVED_PRICE = new Set(["price_jump", "price_band", "venue_divergence", "off_market"]);
const TICKS_AROUND_INCIDENT = 80;
const LOGARITHMIC_BEYOND = 30;
const FEW_ENOUGH_TO_MARK = 400;
const MARK_REACH = 8;
const BAND_SLIVERS = 400;
const SHORTEST_PAUSE = 600000;

// Plotly would shift a number into the reader's time zone, but leaves text alone.
const asText = (time) => new Date(Math.floor(time)).toISOString().slice(0, -1).replace("T", " ");
function asTime(text) {
  const [day, clock = ""] = text.split(" ");
  const [hours = 0, minutes = 0, seconds = 0] = clock.split(":").map(Number);
  return Date.parse(day) + ((hours * 60 + minutes) * 60 + seconds) * 1000;
}

// Plotly reads some HTML tags in its labels.
const asLabel = (text) =>
  text
    .replace(/(.{50,}?) /g, "$1\n")
    .replace(/&/g, "&amp;")
    .replace(/</g, "&lt;")
    .replace(/>/g, "&gt;")
    .replace(/\n/g, "<br>");

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (character) => character.charCodeAt(0)).buffer);
}

const median = (values) => Float64Array.from(values).sort()[values.length >> 1] ?? NaN;

function countUpTo(times, time) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

class PricePlot {
  constructor(element, onIncident) {
    this.element = element;
    this.onIncident = onIncident;
  }

  load(series, incidents) {
    this.symbol = series.symbol;
    this.time = unpack(series.time, Float64Array);
    this.price = unpack(series.price, Float64Array);
    const edge = (offsets) =>
      Array.from(unpack(offsets, Float32Array), (offset, row) => this.price[row] + offset);
    [this.lower, this.upper] = [edge(series.lower), edge(series.upper)];
    this.afterGap = unpack(series.afterGap, Uint8Array);
    this.text = Array.from(this.time, asText);
    this.venues = (series.venues ?? []).map(({ name, time, price, afterGap }) => ({
      name,
      time: unpack(time, Float64Array),
      price: unpack(price, Float64Array),
      afterGap: unpack(afterGap, Uint8Array),
    }));
    this.marks = incidents.flatMap((incident) =>
      incident.steps.map((step) => {
        const own = incident.symbol === this.symbol && OBSERVED_PRICE.has(step.kind);
        const price = this.priceAt(step.time);
        return { ...step, incident, price: own ? (step.observed ?? price) : price };
      }),
    );
    const [lowest, highest] = this.extent(0, this.time.length, this.marks);
    this.positive = lowest > 0;
    this.logarithmic = this.positive && highest / lowest > LOGARITHMIC_BEYOND;
  }

  // A price holds until the next tick. Where ticks were left out, the line goes straight across.
  priceAt(time) {
    const row = Math.max(countUpTo(this.time, time) - 1, 0);
    if (!this.afterGap[row + 1] || time <= this.time[row]) return this.price[row];
    const share = (time - this.time[row]) / (this.time[row + 1] - this.time[row]);
    return this.price[row] + share * (this.price[row + 1] - this.price[row]);
  }

  extent(first, end, marks) {
    const prices = [...this.price.subarray(first, end), ...marks.map((mark) => mark.price)];
    return [prices.reduce((a, b) => Math.min(a, b)), prices.reduce((a, b) => Math.max(a, b))];
  }

  showWhole() {
    const times = this.marks.map((mark) => mark.time);
    const from = times.reduce((a, b) => Math.min(a, b), this.time[0]);
    const to = times.reduce((a, b) => Math.max(a, b), this.time.at(-1));
    this.chosen = null;
    return this.showPadded(from, to);
  }

  showIncident(incident) {
    const last = incident.steps.reduce((time, step) => Math.max(time, step.time), incident.time);
    const before = Math.max(countUpTo(this.time, incident.started) - TICKS_AROUND_INCIDENT, 0);
    const after = Math.min(countUpTo(this.time, last) + TICKS_AROUND_INCIDENT, this.time.length - 1);
    this.chosen = incident;
    return this.showPadded(Math.min(this.time[before], incident.started), Math.max(this.time[after], last));
  }

  showPadded(from, to) {
    const margin = (to - from) * 0.015 || 1000;
    return this.show(from - margin, to + margin);
  }

  async show(from = this.from, to = this.to) {
    [this.from, this.to] = [from, to];
    const first = Math.max(countUpTo(this.time, from) - 1, 0);
    const end = Math.min(countUpTo(this.time, to) + 1, this.time.length);
    const marks = this.marks.filter((mark) => mark.time >= from && mark.time <= to);
    const [band, price] = this.priceTraces(first, end, marks);
    const venues = this.venues.map((venue, number) => venueTrace(venue, number, from, to));
    const traces = [band, price, ...["warning", "critical"].map((each) => markTrace(marks, each)), ...venues];
    const quoted = venues.flatMap(({ y }) => y.map((price) => ({ price })));
    const layout = this.layout(this.priceRange(first, end, [...marks, ...quoted]));
    await Plotly.react(this.element, traces, layout, {
      responsive: true,
      displaylogo: false,
      doubleClick: false,
      showTips: false,
      modeBarButtons: [["zoom2d", "pan2d", "zoomOut2d", "toImage"]],
    });
    if (!this.listening) this.listen();
  }

  listen() {
    this.listening = true;
    this.element.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) {
        this.show(...this.element.layout.xaxis.range.map(asTime));
      }
    });
    this.element.on("plotly_doubleclick", () => this.onIncident(null));
    this.element.on("plotly_click", ({ points: [point] }) => {
      // Plotly prefers a small price dot to the mark that covers it, so look for the mark here.
      const away = (mark) =>
        Math.hypot(
          point.xaxis.d2p(asText(mark.time)) - point.xaxis.d2p(point.x),
          point.yaxis.d2p(mark.price) - point.yaxis.d2p(point.y),
        );
      const [nearest] = this.marks.filter((mark) => away(mark) <= MARK_REACH).sort((a, b) => away(a) - away(b));
      if (nearest) this.onIncident(nearest.incident);
    });
  }

  // Every price in view fits. The band may widen the range, but not flatten the prices.
  priceRange(first, end, marks) {
    const [lowest, highest] = this.extent(first, end, marks);
    const few = end - first <= FEW_ENOUGH_TO_MARK;
    const room = (highest - lowest) * (few ? 1 : 0.1) || Infinity;
    let [low, high] = [lowest, highest];
    for (let row = first; row < end; row++) {
      if (this.lower[row] < low) low = Math.max(this.lower[row], lowest - room);
      if (this.upper[row] > high) high = Math.min(this.upper[row], highest + room);
    }
    if (this.logarithmic) [low, high] = [Math.max(low, lowest / 2), high].map(Math.log10);
    const margin = (high - low) * 0.06 || Math.abs(high) * 0.01 || 1;
    return [low - margin, high + margin];
  }

  // Runs of rows between long pauses, such as nights, across which no band is drawn.
  stretches(first, end) {
    const waits = this.time.slice(first + 1, end).map((time, row) => time - this.time[first + row]);
    const pause = Math.max(50 * median(waits.filter(Boolean)), (this.to - this.from) / 50, SHORTEST_PAUSE);
    const starts = [first];
    waits.forEach((wait, row) => wait > pause && starts.push(first + row + 1));
    return starts.map((start, number) => [start, starts[number + 1] ?? end]);
  }

  // A tick's band is drawn over the wait for that tick, so a jump is seen to leave it.
  // Where many ticks share a sliver of the plot, it shows their median band.
  *bandSteps(start, stop) {
    const sliver = (this.to - this.from) / BAND_SLIVERS;
    const crowded = stop - start > FEW_ENOUGH_TO_MARK;
    for (let row = start, next; row < stop; row = next) {
      next = crowded ? Math.min(countUpTo(this.time, this.time[row] + sliver), stop) : row + 1;
      const [lower, upper] = [this.lower, this.upper].map((edge) => median(edge.slice(row, next).filter(Number.isFinite)));
      const floor = this.logarithmic ? this.price[row] / 1000 : -Infinity;
      const middle = (row + next) >> 1;
      const [from, to] = next - row > 2 ? [middle, middle] : [this.afterGap[row] ? row : Math.max(row - 1, start), next - 1];
      yield { from: this.text[from], to: this.text[to], lower: Math.max(lower, floor), upper };
    }
  }

  priceTraces(first, end, marks) {
    const labels = new Map(marks.map((mark) => [asText(mark.time), markLabel(mark)]));
    const band = { x: [], y: [] };
    const add = (x, y) => band.x.push(x) && band.y.push(y);
    const outline = (steps) => {
      if (!steps.length) return;
      for (const step of steps) for (const x of [step.from, step.to]) add(x, step.upper);
      for (const step of steps.reverse()) for (const x of [step.to, step.from]) add(x, step.lower);
      add(steps[0].to, null);
    };
    for (const [start, stop] of this.stretches(first, end)) {
      const steps = [];
      for (const step of this.bandSteps(start, stop)) {
        if (Number.isFinite(step.lower + step.upper)) steps.push(step);
        else outline(steps.splice(0)); // nothing is shaded while warming
      }
      outline(steps);
    }
    const line = { x: [], y: [], dots: [] };
    const reach = (x, y, dot) => line.x.push(x) && line.y.push(y) && line.dots.push(dot);
    for (let row = first; row < end; row++) {
      const steps = row > first && !this.afterGap[row] && this.price[row] !== this.price[row - 1];
      if (steps) reach(this.text[row], this.price[row - 1], 0);
      reach(this.text[row], this.price[row], 4);
    }
    return [
      { ...band, name: "expected band", mode: "none", fill: "toself", fillcolor: COLOURS.band, hoverinfo: "skip" },
      {
        x: line.x,
        y: line.y,
        text: line.x.map((time) => labels.get(time) ?? "<b></b>"),
        name: this.venues.length ? "consensus" : "price",
        mode: end - first <= FEW_ENOUGH_TO_MARK ? "lines+markers" : "lines",
        line: { color: COLOURS.price, width: 1 },
        marker: { size: line.dots, opacity: 1, line: { width: 0 } },
        hovertemplate: "%{text}%{x|%Y-%m-%d %H:%M:%S.%L}<br>%{y:.10~g}<extra></extra>",
      },
    ];
  }

  layout(range) {
    const grid = { gridcolor: "#eef1f5", zeroline: false, automargin: true };
    const shade = (incident) => ({
      type: "rect",
      layer: "below",
      x0: asText(incident.started),
      x1: asText(incident.ended ?? this.to),
      yref: "paper",
      y0: 0,
      y1: 1,
      fillcolor: COLOURS[incident.severity],
      opacity: 0.07,
      line: { width: 0 },
    });
    return {
      margin: { l: 56, r: 16, t: 28, b: 40 },
      font: { family: getComputedStyle(this.element).fontFamily, size: 12, color: "#5d6878" },
      xaxis: { ...grid, type: "date", range: [this.from, this.to].map(asText) },
      yaxis: { ...grid, type: this.logarithmic ? "log" : "linear", range, fixedrange: true, exponentformat: "none" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      shapes: this.chosen ? [shade(this.chosen)] : [],
      hovermode: "closest",
      hoverlabel: { align: "left" },
    };
  }
}

// Its line ends at its last tick in view, so that a silent venue is seen to stop.
function venueTrace({ name, time, price, afterGap }, number, from, to) {
  const [x, y] = [[], []];
  const first = Math.max(countUpTo(time, from) - 1, 0);
  for (let row = first; row < time.length && time[row] <= to; row++) {
    if (row > first && !afterGap[row]) x.push(asText(time[row])) && y.push(price[row - 1]);
    x.push(asText(time[row])) && y.push(price[row]);
  }
  const line = { color: VENUE_COLOURS[number % VENUE_COLOURS.length], width: 1 };
  const hovertemplate = "%{fullData.name}<br>%{y:.10~g}<extra></extra>";
  return { name: asLabel(name), x, y, mode: "lines", line, opacity: 0.8, zorder: -1, hovertemplate };
}

const markLabel = (mark) => `<b>${asLabel(mark.kind)}</b><br>${asLabel(mark.summary)}<br>`;

function markTrace(all, severity) {
  const marks = all.filter((mark) => mark.severity === severity);
  return {
    name: severity,
    x: marks.map((mark) => asText(mark.time)),
    y: marks.map((mark) => mark.price),
    text: marks.map(markLabel),
    mode: "markers",
    marker: {
      color: COLOURS[severity],
      symbol: severity === "critical" ? "diamond" : "circle",
      size: severity === "critical" ? 10 : 8,
      line: { color: "white", width: 1 },
    },
    hovertemplate: "%{text}%{x|%Y-%m-%d %H:%M:%S.%L}<extra></extra>",
  };
}
