// The frame of the page: its views, its keys, and the loop that keeps it current.

import { askName, get, undoLast } from "./api.js";
import { loadPlotly, recolour } from "./chart.js";
import { ask, byId, clock, count, desk, element, fill, stored } from "./common.js";
import { commands, showIncident } from "./incident.js";
import { markChosen, rows, showList, startOver } from "./list.js";
import { showPanel } from "./panels.js";

const VIEWS = ["open", "history", "feeds", "budget", "tuning", "audit"];
const REST = 100; // between redraws in a storm
const RETRY = 2000;
const wide = matchMedia("(min-width: 900px)");
const dark = matchMedia("(prefers-color-scheme: dark)");
const pause = (time) => new Promise((resume) => setTimeout(resume, time));
const listing = () => ["open", "history"].includes(desk.view);
let failure = null;
let waiting = null; // the chosen incident, and its place while it needed attention
let [busy, again] = [null, false];

// One redraw at a time, so that a slow answer never overwrites a later one.
desk.refresh = () => {
  again = true;
  return (busy ??= (async () => {
    await null;
    while (again && desk.summary) {
      again = false;
      try {
        await (listing() ? Promise.all([showList(), showIncident()]) : showPanel());
        failure = null;
      } catch (error) {
        failure = error;
        if (!("status" in error)) reportError(error);
      }
      if (listing() && !desk.chosen && wide.matches && rows().length) choose(rows()[0]);
      const place = rows().findIndex((row) => row.key === desk.chosen && row.matches(".open.new"));
      if (place >= 0 || waiting?.key !== desk.chosen) waiting = place >= 0 ? { key: desk.chosen, place } : null;
      showFrame();
    }
    busy = null;
  })());
};

function choose(row) {
  history.replaceState(null, "", row.href);
  route();
}

function route() {
  const [asked, chosen] = location.hash.slice(1).split("/");
  const view = VIEWS.includes(asked) ? asked : asked === "incident" || desk.summary?.live === false ? (listing() && desk.summary?.live !== false ? desk.view : "history") : "open";
  if (view !== desk.view) {
    startOver();
    fill(byId("panel"), null, () => null);
  }
  try {
    Object.assign(desk, { view, chosen: chosen ? decodeURIComponent(chosen) : null });
  } catch {
    Object.assign(desk, { view, chosen });
  }
  Object.assign(document.body.dataset, { view, chosen: Boolean(desk.chosen) });
  [byId("incidents").hidden, byId("panel").hidden] = [!listing(), listing()];
  byId("back").href = `#${view}`;
  for (const tab of byId("tabs").children) tab.ariaCurrent = tab.hash === `#${view}` ? "page" : null;
  markChosen();
  desk.refresh();
}

function showCount(id, value, text = count(value)) {
  byId(id).hidden = !value;
  byId(id).textContent = text;
}

function showFrame() {
  const { summary } = desk;
  const lost = failure && (failure.status ? `The console refused: ${failure.message}.` : "The console does not answer, so what you see may be old. Trying again…");
  const unheard = summary?.silent > 0 && `No worker reports on ${summary.silent} of ${summary.partitions} partitions, so their ticks may not be judged.`;
  const notices = lost ? [lost] : [...summary.notices, unheard].filter(Boolean);
  fill(byId("notices"), notices, () => notices.map((text) => element(lost || unheard ? "p.notice.grave" : "p.notice", text)));
  if (!summary) return;
  const state = lost ? "offline" : summary.loading ? "loading" : !summary.live ? "replay" : notices.length || !summary.partitions ? "degraded" : "live";
  fill(byId("pulse"), [state, summary.feed_time], () => [element(`i.${state}`), element("b", state), summary.feed_time && element("span", clock(summary.feed_time, summary.now), " UTC")]);
  byId("title").textContent = summary.title === "tickwatch" ? "" : summary.title;
  showCount("count-open", summary.new);
  byId("count-open").classList.toggle("critical", summary.new_critical > 0);
  showCount("count-feeds", summary.feed_problems);
  showCount("count-budget", summary.budget.allowed, `${Math.round((100 * summary.budget.used) / summary.budget.allowed)}%`);
  showCount("count-tuning", summary.mutes, `${count(summary.mutes)} muted`);
  const who = summary.may_act ? summary.user || stored("name") : "read only";
  Object.assign(byId("who"), { hidden: !who, disabled: Boolean(summary.user) || !summary.may_act, textContent: who });
  document.body.classList.toggle("read-only", !summary.may_act);
  // A tab in the background is often all that can be seen.
  document.title = `${lost ? "(offline) " : summary.new ? `(${count(summary.new)}) ` : ""}${summary.title === "tickwatch" ? "" : `${summary.title} · `}tickwatch`;
  const tint = summary.new_critical && !lost ? "#d62828" : summary.new && !lost ? "#e8930c" : ["live", "replay"].includes(state) ? "#1a8f55" : "#8a94a3";
  const icon = `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><rect width="16" height="16" rx="4" fill="${tint}"/><path d="M2 10h4l2-6 2 6h4" fill="none" stroke="white" stroke-width="1.6" stroke-linejoin="round"/></svg>`)}`;
  if (byId("icon").href !== icon) byId("icon").href = icon;
}

function switchTheme() {
  const isDark = (document.documentElement.dataset.theme || (dark.matches ? "dark" : "light")) === "dark";
  // Going back to the system's choice follows it again.
  document.documentElement.dataset.theme = stored("theme", isDark !== dark.matches ? "" : isDark ? "light" : "dark");
  recolour();
}

function step(by) {
  const all = listing() ? rows() : [];
  const place = all.findIndex((row) => row === document.activeElement);
  const from = place >= 0 && !wide.matches ? place : all.findIndex((row) => row.key === desk.chosen);
  // An incident that has just been dealt with moves down the list. The next is the one in its old place.
  const moved = by > 0 && desk.view === "open" && waiting?.key === desk.chosen && !all[from]?.matches(".open.new");
  const stays = moved && Math.min(waiting.place, all.findLastIndex((row) => row.matches(".open.new")));
  const row = all[moved && stays >= 0 ? stays : Math.min(Math.max(from + by, 0), all.length - 1)];
  if (!row) return;
  if (wide.matches || desk.chosen) choose(row);
  row.focus();
}

function leave() {
  if (listing() && !wide.matches && desk.chosen && !document.activeElement.form) return (location.hash = desk.view);
  document.activeElement.blur();
  if (listing()) rows().find((row) => row.tabIndex === 0)?.focus();
}

function search() {
  if (!listing() || !wide.matches) history.pushState(null, "", `#${listing() ? desk.view : "history"}`), route();
  byId("filters").search.select();
}

const KEYS = {
  ...commands,
  ...Object.fromEntries(VIEWS.map((view, number) => [number + 1, () => (location.hash = view)])),
  j: () => step(1),
  k: () => step(-1),
  u: undoLast,
  t: switchTheme,
  "/": search,
  "?": () => ((byId("sign-out").hidden = !stored("token")), ask("keys")),
};

document.onkeydown = (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]") || !desk.summary) return;
  if (event.key === "Escape") return leave();
  if (event.target.matches("input, textarea, select")) return;
  const key = (event.target.matches("a.row") && { ArrowDown: "j", ArrowUp: "k" }[event.key]) || event.key;
  if (!Object.hasOwn(KEYS, key)) return;
  event.preventDefault();
  if (!event.repeat || "jk".includes(key)) KEYS[key]();
};

async function follow() {
  for (let first = true; ; ) {
    try {
      desk.summary = await get("summary", failure || first ? {} : { after: desk.summary.version });
      if (first && !desk.summary.live) byId("filters").order.value = "material";
      if (first) route();
      await desk.refresh();
      if (first) setTimeout(() => loadPlotly().catch(() => {}), 1000);
      first = false;
    } catch (error) {
      failure = error;
      showFrame();
    }
    // A hidden tab's timers may run only once a minute, and its title must not wait for them.
    if (failure || !document.hidden) await pause(failure ? RETRY : REST);
  }
}

document.documentElement.dataset.theme = stored("theme") ?? "";
dark.onchange = recolour;
byId("theme").onclick = switchTheme;
byId("help").onclick = KEYS["?"];
byId("who").onclick = () => askName().then(showFrame);
byId("sign-out").onclick = () => (stored("token", ""), location.reload());
for (const button of document.querySelectorAll("[data-closes]")) button.onclick = () => button.closest("dialog").close();
window.onhashchange = route;
follow();
