// The lists of open and past incidents.

import { get } from "./api.js";
import { badge, byId, choices, clock, count, counted, desk, duration, element, faint, figure, fill, milliseconds, name, words } from "./common.js";

const PAGE = 100;
const RECENT = 15;
const FRESH_FOR = 4000;
const HANDLING = { acknowledged: "in hand", real: "real", false_alarm: "false alarm", muted: "muted" };
const filters = byId("filters");
let offset = 0;
let firstSeen = null; // by open incident; what is there at the start is no news

export const rows = () => [...byId("rows").querySelectorAll("a.row")];
export const handlingBadge = ({ handling, by }) =>
  handling !== "new" && badge(by ? `${HANDLING[handling]} · ${by}` : HANDLING[handling], handling);

export function startOver() {
  offset = 0;
  byId("rows").scrollTop = 0;
}

filters.onsubmit = (event) => {
  event.preventDefault();
  rows()[0]?.focus();
};
filters.oninput = () => {
  startOver();
  desk.refresh();
};

export function markChosen() {
  for (const row of rows()) row.ariaCurrent = row.key === desk.chosen ? "true" : null;
  // Tab enters the list once, and the arrows go on from there.
  const entry = rows().find((row) => row.ariaCurrent) ?? rows()[0];
  for (const row of rows()) row.tabIndex = row === entry ? 0 : -1;
}

export async function showList() {
  const { view, summary } = desk;
  choices(filters.kind, "Kind", summary.kinds);
  choices(filters.venue, "Venue", summary.venues, String);
  filters.venue.hidden = !summary.venues.length;
  const { order, day, ...wanted } = Object.fromEntries(new FormData(filters));
  const filtered = Object.values(wanted).some(Boolean) || (view === "history" && Boolean(day));
  for (const field of filters.elements) field.classList.toggle("set", field.name !== "order" && Boolean(field.value));
  const page = { ...wanted, limit: PAGE, offset };
  const range = day && { since: `${day}T00:00:00Z`, until: `${day}T23:59:59.999999Z` };
  const [found, recent] = await Promise.all(
    view === "history"
      ? [get("incidents", { ...page, ...range, order, state: "all" })]
      : [get("incidents", page), get("incidents", { ...wanted, state: "resolved", order: "newest", limit: RECENT })],
  );
  if (view !== desk.view) return;
  if (offset && !found.incidents.length) return startOver(), desk.refresh();
  if (recent) noteArrivals(found.incidents, filtered || offset > 0 || summary.loading);
  const context = [view, filtered, summary.loading, summary.feed_time?.slice(0, 10), summary.partitions, summary.silent];
  fill(byId("rows"), [found, recent, context], () => (recent ? openSections(found, recent, filtered) : historySection(found, filtered)));
  markChosen();
  for (const { incident, age } of rows().filter((row) => row.age)) {
    age.textContent = summary.feed_time ? duration(milliseconds(summary.feed_time) - milliseconds(incident.opened)) : "";
  }
}

function noteArrivals(incidents, unsure) {
  const now = firstSeen && !unsure ? Date.now() : 0;
  firstSeen = new Map(incidents.map(({ incident }) => [incident, firstSeen?.get(incident) ?? now]));
  if (unsure) firstSeen = null;
}

const heading = (text, total) => element("h2", text, total !== undefined && faint(count(total)));

function openSections(found, recent, filtered) {
  const waiting = found.incidents.filter((each) => each.handling === "new");
  const handled = found.incidents.filter((each) => each.handling !== "new");
  const whole = found.total <= PAGE;
  return [
    waiting.length ? [heading("Needs attention", whole ? waiting.length : undefined), waiting.map(row)] : !offset && quiet(filtered),
    handled.length > 0 && [heading("In hand or muted", whole ? handled.length : undefined), handled.map(row)],
    pager(found),
    recent.total > 0 && [heading("Lately resolved"), recent.incidents.map(row)],
  ];
}

function quiet(filtered) {
  const { loading, partitions, silent, live } = desk.summary;
  if (loading) return element("p.empty", live ? "Reading the history…" : "Replaying…");
  if (filtered) return element("p.empty", "No open incident that needs attention fits the filters.");
  const watching = partitions > 0 && !silent;
  const note = !live ? "at the end of the replay" : watching ? `Watching ${counted(partitions, "partition")}` : "But not every worker reports: see Feeds";
  return element(watching ? "p.empty.calm" : "p.empty", element("strong", "Nothing needs attention"), note);
}

function historySection(found, filtered) {
  const { dropped, loading } = desk.summary;
  if (!found.total) return element("p.empty", loading ? "Reading the history…" : filtered ? "No incident fits the filters." : "No incidents yet.");
  const note = dropped > 0 && element("p.empty", `${counted(dropped, "older incident")} went to stay within console.history.`);
  return [heading(filtered ? "Matching incidents" : "All incidents", found.total), found.incidents.map(row), pager(found), note];
}

function pager({ total, incidents }) {
  const turn = (text, to, disabled) => {
    const onclick = () => (startOver(), (offset = to), desk.refresh());
    return element("button", { onclick, disabled, key: text }, text);
  };
  const place = faint(`${count(offset + 1)} to ${count(offset + incidents.length)} of ${count(total)}`);
  return total > PAGE && element("div.pager", turn("Previous", offset - PAGE, !offset), place, turn("Next", offset + PAGE, offset + PAGE >= total));
}

function row(incident) {
  const { resolved, severity, handling, comments } = incident;
  const age = resolved ? null : element("span.age", { title: "Open for" });
  const fresh = !resolved && handling === "new" && Date.now() - firstSeen?.get(incident.incident) < FRESH_FOR;
  const classes = [severity === "critical" ? "critical" : "warning", resolved ? "over" : "open", handling, fresh && "fresh"].filter(Boolean);
  return element(
    `a.row.${classes.join(".")}`,
    { href: `#${desk.view}/${encodeURIComponent(incident.incident)}`, key: incident.incident, incident, age },
    element("span.what", name(incident.symbol), incident.venue && element("bdi.venue", incident.venue), element("span.kind", words(incident.kind))),
    element("span.when", clock(incident.opened)),
    element("span.summary", element("bdi", incident.summary)),
    element(
      "span.marks",
      severity === "critical" && badge("critical", "critical"),
      element("span.size", { title: "Its size over the least that matters" }, `${figure(incident.size, 2)}×`),
      age ? element("span.state", "open ", age) : faint(incident.outcome ?? "resolved"),
      handlingBadge(incident),
      comments > 0 && faint(counted(comments, "comment")),
    ),
  );
}
