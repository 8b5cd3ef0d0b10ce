// The views that fill the page: feeds, budget, tuning and audit.

import { deed, get, mute, muteWords, request, toast, undoButton } from "./api.js";
import { badge, byId, clock, count, counted, desk, duration, element, faint, figure, fill, linkTo, meter, milliseconds, name, table, wallClock, words } from "./common.js";
import { floorWords } from "./incident.js";

const PAGE = 100;
let auditOffset = 0;

const card = (title, hint, ...content) => element("section.card", element("h3", title), hint && element("p.hint", hint), content);
const empty = (text) => element("p.empty", text);
const tile = (label, value, note) => element("div.card", element("dt", label), element("dd", value, note && element("small", note)));
const tiles = (...each) => element("dl.tiles", each);
const sum = (rows, field) => rows.reduce((total, row) => total + (row[field] ?? 0), 0);
const condition = (problems) => (problems.length ? problems.map((each) => element("p.problem", element("bdi", each))) : badge("sound", "sound"));

function feeds({ partitions, venues }) {
  if (!partitions.length) return card("Partitions", null, empty("No worker has reported yet. Is the monitor running, with this group?"));
  const { live, feed_time } = desk.summary;
  const reporting = partitions.filter((each) => !each.silent);
  const behind = (time) => time && milliseconds(feed_time) - milliseconds(time);
  const latest = (time) => [clock(time), behind(time) >= 10000 && element("small", `${duration(behind(time))} behind the rest`)];
  const headings = [live ? "Partition" : "Files", "Condition", "#Ticks a second", "#Lag", "Latest tick", "#Symbols", "#Warming", "#Refused", "#Open", "Worker"];
  const rows = partitions.map((each) => [
    name(live ? `${each.topic}[${each.partition}]` : each.topic),
    condition(each.problems),
    each.silent ? "" : figure(each.rate),
    each.silent || each.lag === null ? "" : count(each.lag),
    latest(each.event_time),
    ...[each.symbols, each.symbols - each.ready, each.rejects, each.open].map(count),
    faint(each.silent ? `last heard ${duration(each.age * 1000)} ago` : each.worker),
  ]);
  const kept = (cells) => cells.filter((_, column) => live || ![2, 3, 9].includes(column));
  const offset = (each) => each.widest_offset !== null && [`${figure(each.widest_offset * 1e4, 2)} bp`, element("small", element("bdi", each.widest_symbol))];
  return [
    tiles(
      live && tile("Partitions reporting", count(reporting.length), `of ${count(partitions.length)}`),
      live && tile("Ticks a second", reporting.length ? count(sum(reporting, "rate")) : "unknown"),
      live && (reporting.length ? tile("Lag", count(sum(reporting, "lag")), "messages") : tile("Lag", "unknown")),
      tile("Symbols", count(sum(partitions, "symbols")), `${count(sum(partitions, "symbols") - sum(partitions, "ready"))} warming`),
      tile("Venues", count(venues.length), venues.length > 0 && `${count(venues.filter((each) => each.faulty).length)} at fault`),
    ),
    card(live ? "Partitions" : "Input", null, table(kept(headings), rows.map(kept))),
    card(
      "Venues",
      null,
      venues.length
        ? table(["Venue", "Condition", "#Symbols", "Latest tick", "#Farthest from the consensus"], venues.map((each) => [name(each.venue), condition(each.problems.map((text) => text.replace(/\w+$/, words))), count(each.symbols), latest(each.event_time), offset(each)]))
        : empty("No symbol comes from more than one venue, so there is none to compare."),
    ),
  ];
}

function columns(entries, label) {
  const most = Math.max(...entries.map(([, value]) => value), 1);
  const column = ([key, value], number) =>
    element("li", { title: `${key}: ${counted(value, "incident")}` }, element("span", value ? count(value) : ""), element("i", { style: `height:${(value / most) * 80}px` }), element("small", label(key, number)));
  return element("ol.columns-chart", entries.map(column));
}

function budget(today) {
  if (!today.day) return card("Today's budget", null, empty("No tick has been judged yet."));
  const { used, allowed, verdicts } = today;
  const tone = (share) => (share > 1 ? "critical" : share >= 0.8 ? "warning" : "");
  const use = ({ used, budget }) => (budget ? [meter(used / budget, tone(used / budget)), `${count(used)} of ${figure(budget)}`] : count(used));
  const kinds = Object.entries(today.kinds);
  const hours = today.hours.map((value, hour) => [`${String(hour).padStart(2, "0")}:00`, value]);
  return [
    tiles(
      tile(`Used on ${today.day}`, count(used), allowed && `of ${count(allowed)} (${Math.round((100 * used) / allowed)}%)`),
      tile("Symbols over budget", count(today.symbols.filter((each) => each.budget && each.used > each.budget).length)),
      tile("Outside the budget", count(today.unbudgeted), "rules and groups"),
      tile("Judged real", count(verdicts.real)),
      tile("Judged false", count(verdicts.false_alarm)),
    ),
    element(
      "div.columns",
      card("By hour", "Statistical incidents opened on the feed's day, in UTC.", columns(hours, (key, hour) => (hour % 3 ? "" : key.slice(0, 2)))),
      card("By day", "As far back as the alerts topic reaches.", columns(Object.entries(today.days), (day) => day.slice(5))),
      card("By symbol", null, used ? table(["Symbol", "#Incidents"], today.symbols.map((each) => [name(each.symbol), use(each)])) : empty("Nothing has been spent today.")),
      card("By kind", null, used ? table(["Kind", "#Incidents"], kinds.map(([kind, value]) => [words(kind), [meter(value / kinds[0][1]), count(value)]])) : empty("Nothing has been spent today.")),
    ),
  ];
}

function* flattened(settings, prefix = "") {
  for (const [key, value] of Object.entries(settings)) {
    const nested = value?.constructor === Object || (Array.isArray(value) && value[0]?.constructor === Object);
    if (nested) yield* flattened(value, `${prefix}${key}.`);
    else if (value !== null) yield `${prefix}${key} = ${JSON.stringify(value)}`;
  }
}

function tuning({ mutes, floors, applied, in_force }) {
  const lesson = (floor) => (each) =>
    element("p.lesson", linkTo(each.incident, words(each.verdict)), ` at ${floorWords({ ...floor, floor: each.size }).replace(" the least that matters", "")}, by `, element("bdi", each.by), faint(` · until ${each.ends.slice(0, 10)} `), undoButton(each.id));
  const level = (each) => [each.floor > 0 ? floorWords(each) : faint("not raised"), each.at_bound && [" ", badge("at its bound", "warning")]];
  const until = (each) => [wallClock(each.until), element("small", `in ${duration(milliseconds(each.until) - milliseconds(desk.summary.now))}`)];
  return [
    card(
      ["Mutes", element("button.acts", { onclick: () => mute(), key: "mute" }, "New mute…")],
      "Subscribers get none of these alerts. An incident that is still open when its mute ends is delivered then.",
      mutes.length ? table(["Muted", "Until", "By", "Why", "#"], mutes.map((each) => [name(muteWords(each)), until(each), element("bdi", each.by), each.text && element("span.said", each.text), undoButton(each.id, "Unmute")])) : empty("Nothing is muted."),
    ),
    card(
      "Floors",
      "An event below its floor opens no incident. A false alarm's floor holds for 7 days and is gone after 28. A real event keeps the floor below itself for 90.",
      floors.length ? table(["Symbol", "Kind", "Floor now", "Verdicts"], floors.map((each) => [name(each.symbol), words(each.kind), level(each), each.verdicts.map(lesson(each))])) : empty("No verdict has moved a floor."),
    ),
    card(
      "Settings",
      applied ? [element("bdi", applied.by), " applied these at ", wallClock(applied.at), " UTC."] : desk.summary.live ? ["Workers use their own. Change them with ", element("code", "tickwatch config --apply FILE"), "."] : "Those of the replay.",
      applied?.changes.length > 0 && element("pre", applied.changes.join("\n")),
      in_force && element("details", element("summary", { key: "all" }, "All settings in force"), element("pre", [...flattened(in_force)].join("\n"))),
    ),
  ];
}

async function download(format, file) {
  try {
    const href = URL.createObjectURL(await (await request(`audit?format=${format}`)).blob());
    element("a", { href, download: file }).click();
    URL.revokeObjectURL(href);
  } catch (error) {
    toast(`Not exported: ${error.message}`, { tone: "failure" });
  }
}

function audit({ total, actions }) {
  const exporting = (format, file, text) => element("button", { onclick: () => download(format, file), key: format }, text);
  const turn = (text, to, disabled) => element("button", { onclick: () => ((auditOffset = to), desk.refresh()), disabled, key: text }, text);
  const rows = actions.map((record) => {
    const about = record.about ?? (record.event && { ...record.event, incident: record.incident });
    const notes = [record.text, ...(record.changes ?? []).slice(0, 10)].filter(Boolean).join("\n");
    return [
      wallClock(record.at),
      name(record.by),
      [element(record.undone ? "s" : "span", deed(record)), record.until && [" until ", wallClock(record.until)]],
      about ? linkTo(about.incident, element("bdi", about.symbol), ` ${words(about.kind)}`) : record.incident && faint(record.incident),
      notes && element("span.said", notes),
      record.undone ? faint(`undone by ${record.undone.by}`) : !["undo", "settings"].includes(record.type) && undoButton(record.id),
    ];
  });
  return card(
    ["Audit trail", exporting("csv", "audit.csv", "Export CSV"), exporting("json", "audit.jsonl", "Export JSON")],
    `${counted(total, "record")}, the newest first. Nothing is ever erased: an undo is a record too.`,
    total ? table(["When (UTC)", "Who", "What", "Incident", "Note", "#"], rows) : empty("Nobody has acted yet."),
    total > PAGE && element("div.pager", turn("Newer", auditOffset - PAGE, !auditOffset), faint(`${count(auditOffset + 1)} to ${count(auditOffset + actions.length)}`), turn("Older", auditOffset + PAGE, auditOffset + PAGE >= total)),
  );
}

export async function showPanel() {
  const { view } = desk;
  const data = await (view === "audit" ? get("actions", { limit: PAGE, offset: auditOffset }) : get(view));
  const minute = desk.summary.now.slice(0, 16);
  if (view === desk.view) fill(byId("panel"), [view, data, minute], () => ({ feeds, budget, tuning, audit })[view](data));
}
