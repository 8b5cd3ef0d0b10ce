// Building the page, and putting numbers into words. Feed text and comments only ever become text nodes.

export const byId = (id) => document.getElementById(id);

// What the server last said of the whole desk, and what is being looked at.
export const desk = { summary: null, view: "open", chosen: null, refresh: () => {} };

// `name` is a tag with classes, such as "span.badge.critical". Children that are null or false are left out.
export function element(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const made = document.createElement(tag);
  made.className = classes.join(" ");
  if (children[0]?.constructor === Object) Object.assign(made, children.shift());
  made.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return made;
}

// Redraws only for news, so that a selection of text survives, and gives the focus back.
export function fill(container, data, draw) {
  const drawn = JSON.stringify(data);
  if (container.drawn === drawn) return;
  const focused = container.contains(document.activeElement) && document.activeElement.key;
  const unfolded = container.querySelector("details")?.open;
  container.replaceChildren(...element("div", [draw(data)]).childNodes);
  container.drawn = drawn;
  if (unfolded) container.querySelector("details")?.toggleAttribute("open", true);
  if (focused) [...container.querySelectorAll("a, button, summary")].find((each) => each.key === focused)?.focus({ preventScroll: true });
}

// A heading that starts with "#" is of numbers.
export function table(headings, rows) {
  function cell(tag, heading, content) {
    const made = element(heading.startsWith("#") ? `${tag}.number` : tag, [content]);
    made.dataset.heading = heading.replace("#", "");
    return made;
  }
  const head = element("tr", headings.map((heading) => cell("th", heading, heading.replace("#", ""))));
  const body = rows.map((row) => element("tr", row.map((content, column) => cell("td", headings[column], content))));
  return element("div.scroll", element(headings.length > 3 ? "table.wide" : "table", element("thead", head), element("tbody", body)));
}

export const badge = (text, tone = "") => element(`span.badge.${tone}`, text);
export const faint = (...text) => element("span.faint", ...text);
export const name = (text) => element("bdi.name", text === "*" ? "Whole feed" : text);
export const meter = (share, tone = "") => element(`span.meter.${tone}`, element("i", { style: `width:${Math.min(share, 1) * 100}%` }));
export const linkTo = (incident, ...text) => element("a", { href: `#incident/${encodeURIComponent(incident)}`, key: `to ${incident}` }, ...text);

export const words = (identifier) => identifier.replaceAll("_", " ");
export const count = (value) => Math.round(value).toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const figure = (value, digits = 3) =>
  value === null || value === undefined ? "" : value.toLocaleString("en", { maximumSignificantDigits: digits });
export const milliseconds = (time) => Date.parse(time.replace(/(\.\d{3})\d+/, "$1"));

export function duration(span) {
  const units = [["d", 86400000], ["h", 3600000], ["min", 60000]];
  const [unit, size] = units.find(([, size]) => span >= 1.5 * size) ?? ["s", 1000];
  return `${count(Math.max(span, 0) / size)} ${unit}`;
}

// The date is left out on the day of `today`, which is the feed's unless another is given.
export function clock(time, today = desk.summary?.feed_time) {
  if (!time) return "";
  const text = today?.slice(0, 10) === time.slice(0, 10) ? time.slice(11, 19) : time.slice(0, 19).replace("T", " ");
  return element("time", { dateTime: time, title: `${time.replace("T", " ").replace("Z", "")} UTC` }, text);
}
export const wallClock = (time) => clock(time, desk.summary?.now);

export function choices(select, heading, values, label = words) {
  const kept = select.value;
  fill(select, values, () => [new Option(heading, ""), values.map((value) => new Option(label(value), value))]);
  select.value = values.includes(kept) ? kept : "";
}

// A browser may refuse storage; the page then remembers for as long as it is open.
const remembered = new Map();
export function stored(key, value) {
  try {
    if (value !== undefined) remembered.set(key, value) && localStorage.setItem(`tickwatch.${key}`, value);
    return localStorage.getItem(`tickwatch.${key}`);
  } catch {
    return remembered.get(key);
  }
}

export function ask(id) {
  const dialog = byId(id);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue ? Object.fromEntries(new FormData(dialog.firstElementChild)) : null);
  });
}
