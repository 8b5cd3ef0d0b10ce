// One incident: its ticks, its evidence, its timeline, and what can be done about it.

import { act, deed, get, mute, muteWords, undo, undoButton } from "./api.js";
import { drawTicks, showAllTicks } from "./chart.js";
import { badge, byId, clock, counted, desk, duration, element, faint, figure, fill, meter, milliseconds, name, table, wallClock, words } from "./common.js";
import { handlingBadge } from "./list.js";

const ALWAYS_CRITICAL = ["invalid_price", "price_band"];
const FULL_STRENGTH = 10;
const comment = byId("comment");
const drafts = new Map();
let shown = null;
let plotted = null;

export const floorWords = ({ measure, floor }) =>
  ({ materiality: `${figure(floor)}× the least that matters`, strength: `strength ${figure(floor)}`, seconds: duration(floor * 1000) })[measure];

// An action applies to what is on the screen, and not to an incident that is still on its way there.
const current = () => (shown?.incident === desk.chosen && !byId("incidents").hidden ? shown : null);
const standing = (type) => shown.actions.findLast((each) => each.type === type && !each.undone);

function judge(verdict) {
  const { incident, symbol, kind } = shown;
  const fixed = symbol === "*" || ALWAYS_CRITICAL.includes(kind);
  const effect = verdict === "real" ? `Events like it on ${symbol} cannot be taught away.` : `The floor of ${symbol} rises just past it, within bounds.`;
  const said = `Marked as ${verdict === "real" ? "real" : "a false alarm"}. ${fixed ? "This rule always alerts, whatever the verdict." : effect}`;
  if (standing("verdict")?.verdict !== verdict) act({ type: "verdict", incident, verdict }, said);
}

export const commands = {
  a: () => current() && shown.handling !== "acknowledged" && act({ type: "acknowledge", incident: shown.incident }, "Acknowledged. Subscribers get no more of its updates."),
  r: () => current() && judge("real"),
  f: () => current() && judge("false_alarm"),
  c: () => current() && comment.text.focus(),
  // As a pattern, the whole feed's name would mute every symbol.
  m: () => mute(!current() ? {} : shown.symbol === "*" ? { kind: shown.kind } : { symbol: shown.symbol, venue: shown.venue }),
};

comment.onsubmit = async (event) => {
  event.preventDefault();
  const { incident } = shown;
  if (!(await act({ type: "comment", incident, text: comment.text.value }, "Comment added."))) return;
  drafts.delete(incident);
  if (shown?.incident === incident) comment.reset();
  byId("incident").focus({ preventScroll: true });
};
comment.text.oninput = () => drafts.set(shown.incident, comment.text.value);
comment.text.onkeydown = (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  comment.requestSubmit();
};

export async function showIncident() {
  const id = desk.chosen;
  let incident = null;
  let absent = "Choose an incident to see its ticks.";
  try {
    incident = id && (await get(`incidents/${encodeURIComponent(id)}`));
  } catch (error) {
    if (error.status !== 404) throw error;
    absent = desk.summary.loading ? "Reading the history…" : "This incident is not in the history. It may be older than the alerts topic keeps.";
  }
  if (id !== desk.chosen) return;
  byId("unchosen").textContent = absent;
  [byId("unchosen").hidden, byId("chosen").hidden] = [Boolean(incident), !incident];
  if (incident && incident.incident !== shown?.incident) {
    comment.text.value = drafts.get(id) ?? "";
    byId("incident").scrollTop = 0;
    byId("plot").classList.add("pending");
  }
  shown = incident;
  if (!incident) return (plotted = null);
  const { ticks_version, evidence, watching, ...story } = incident;
  fill(byId("heading"), story, heading);
  fill(byId("buttons"), story, buttons);
  fill(byId("evidence"), [evidence, watching, incident.alerts.at(-1)], () => evidenceTable(incident));
  fill(byId("timeline"), story, timeline);
  const wanted = [id, ticks_version, incident.alerts.at(-1).id].join();
  if (wanted !== plotted) showTicks(incident, (plotted = wanted)).catch(() => (plotted = null));
}

async function showTicks(incident, wanted) {
  const path = `incidents/${encodeURIComponent(incident.incident)}/ticks`;
  const ticks = incident.ticks_version !== null && (await get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error))));
  if (wanted !== plotted) return;
  byId("plot").hidden = !ticks;
  const none = incident.symbol === "*" ? "This incident is of a whole partition, so it has no ticks of its own." : "No ticks are kept for this incident.";
  const whose = ticks && ticks.symbol !== incident.symbol && ["Shown on its leading member, ", name(ticks.symbol), ". "];
  fill(byId("caption"), [incident.incident, ticks?.time?.length], () =>
    ticks ? [whose, "Drag to zoom; double-click to go back. ", element("button.link", { onclick: showAllTicks, key: "all" }, `All ${counted(ticks.time.length, "kept tick")}`)] : none,
  );
  if (ticks) await drawTicks(incident, ticks);
  if (wanted === plotted) byId("plot").classList.remove("pending");
}

function heading(incident) {
  const { severity, resolved, outcome, floors, mutes } = incident;
  const first = incident.alerts[0];
  const source = Object.entries(first.source).map((pair) => pair.join(" ")).join(", ");
  const lasted = resolved && `resolved after ${duration(milliseconds(resolved) - milliseconds(incident.opened))}`;
  const facts = [["Opened ", clock(incident.opened), " UTC"], lasted, incident.group && `group ${incident.group}`, source].filter(Boolean);
  const kinds = new Set(incident.alerts.map((each) => each.kind));
  return [
    element(
      "div.title",
      element("h2", name(incident.symbol), incident.venue && element("bdi.venue", incident.venue), element("span.kind", words(incident.kind))),
      badge(severity, severity === "critical" ? "critical" : "warning"),
      resolved ? badge(outcome ?? "resolved") : badge("open", "open"),
      handlingBadge(incident),
    ),
    element("p.lead", element("bdi", incident.summary)),
    element("p.facts", facts.map((fact, number) => [number > 0 && " · ", fact])),
    mutes.map((each) => element("p.note", `${each.by} muted ${muteWords(each)} until `, wallClock(each.until), ". ", undoButton(each.id, "Unmute"))),
    floors
      .filter((each) => kinds.has(each.kind) && each.floor > 0)
      .map((each) =>
        element(
          "p.note",
          `Verdicts have raised this symbol's floor for ${words(each.kind)} to ${floorWords(each)}. `,
          each.at_bound && "That is the bound, so larger events still alert; mute them or change the settings. ",
          element("a", { href: "#tuning", key: each.kind }, "See the floors"),
        ),
      ),
  ];
}

function buttons(incident) {
  const [taken, verdict] = [standing("acknowledge"), standing("verdict")];
  const button = (key, text, record) =>
    element("button.acts", { key, ariaPressed: record === undefined ? null : String(Boolean(record)), onclick: () => (record ? undo(record.id) : commands[key]()) }, text, element("kbd", { ariaHidden: "true" }, key));
  const judged = (word) => (verdict?.verdict === word ? verdict : null);
  // One that has turned critical since needs taking in hand again.
  const inHand = taken && (taken.severity === "critical" || incident.severity !== "critical") ? taken : null;
  return [button("a", inHand ? "Acknowledged" : "Acknowledge", inHand), button("r", "Real", judged("real")), button("f", "False alarm", judged("false_alarm")), button("m", "Mute…")];
}

function evidenceTable({ evidence, watching, alerts }) {
  const last = alerts.at(-1);
  // Records of the first release name their detectors, but give one set of figures for all.
  const seen = evidence.length ? [...evidence].sort((a, b) => b.strength - a.strength) : [{ ...last, detector: last.detectors.join(", ") }];
  const chance = (p) => (!p ? faint("rule") : p < 0.001 ? p.toExponential(0) : figure(p, 2));
  const rows = seen.map((each) => [
    [element("b", words(each.detector)), each.detector !== each.kind && element("small", words(each.kind))],
    [figure(each.observed, 8), (each.expected ?? null) !== null && element("small", `for ${figure(each.expected, 8)}`)],
    each.materiality ? `${figure(each.materiality, 2)}×` : "",
    chance(each.p_value),
    [meter(each.strength / FULL_STRENGTH), each.strength.toFixed(1)],
  ]);
  const kinds = new Set(seen.map((each) => each.kind));
  const quiet = watching.filter(([kind, detector]) => kinds.has(kind) && !seen.some((each) => each.kind === kind && each.detector === detector));
  return [
    table(["Detector", "#Saw", "#Size", "#p-value", "#Strength"], rows),
    quiet.length > 0 && element("p.hint", `Saw nothing worth an alert: ${quiet.map(([kind, detector]) => `${detector} (${words(kind)})`).join(", ")}.`),
    last.members?.length > 0 && element("p.hint", "Members: ", element("bdi", last.members.slice(0, 30).join(", ")), last.members.length > 30 && ` and ${last.members.length - 30} more`),
  ];
}

function timeline({ alerts, actions }) {
  const verbs = { open: "Opened", update: "Updated", resolved: "Resolved" };
  const steps = alerts.map((alert) => {
    const tone = alert.status === "resolved" ? "resolved" : alert.severity === "critical" ? "critical" : "warning";
    const what = alert.status === "resolved" ? alert.outcome && `: ${alert.outcome}` : ` as ${words(alert.kind)}`;
    return [milliseconds(alert.ts), element(`li.${tone}`, element("p", element("b", verbs[alert.status]), what, clock(alert.ts)), element("p.faint", element("bdi", alert.summary)))];
  });
  // The feed's clock need not be the wall's, and no action comes before its incident.
  const deeds = actions.map((record) => [
    Math.max(milliseconds(record.at), steps[0][0]),
    element(
      record.undone ? "li.undone" : "li.deed",
      element("p", element("span.deed", element("b", element("bdi", record.by)), ` ${deed(record)}`), " ", record.type !== "undo" && !record.undone && undoButton(record.id), wallClock(record.at)),
      record.text && element("p.said", { dir: "auto" }, record.text),
    ),
  ]);
  return [...steps, ...deeds].sort((a, b) => a[0] - b[0]).map(([, item]) => item);
}
