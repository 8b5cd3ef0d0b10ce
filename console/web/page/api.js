// Talking to the server, and the actions that go through it.

import { ask, byId, choices, desk, element, stored, words } from "./common.js";

const PATIENCE = 30000;
const TOAST_FOR = 8000;
let signingIn = null;
let toastTimer = null;
let lastRecord = null;
let acting = false;

export async function request(path, body) {
  const token = stored("token");
  const response = await fetch(`api/${path}`, {
    method: body ? "POST" : "GET",
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(PATIENCE),
  }).catch((error) => Promise.reject(Object.assign(new Error(error.message), { status: 0 })));
  if (response.status === 401) {
    await (signingIn ??= signIn(token).finally(() => (signingIn = null)));
    return request(path, body);
  }
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: `the server answered ${response.status}` }));
  throw Object.assign(new Error(error), { status: response.status });
}

export const get = async (path, query = {}) => (await request(`${path}?${new URLSearchParams(query)}`)).json();

async function signIn(refused) {
  byId("token-hint").textContent = refused ? "That token was not accepted." : "Whoever runs it can give you one. This browser remembers it.";
  byId("ask-token").firstElementChild.reset();
  stored("token", (await ask("ask-token"))?.token.trim() ?? "");
}

export async function askName() {
  byId("ask-name").querySelector("input").value = stored("name") ?? "";
  const answer = await ask("ask-name");
  return answer && stored("name", answer.name.trim());
}

export function toast(text, { tone = "", undoes = null } = {}) {
  const button = undoes && element("button", { onclick: undoLast }, "Undo");
  byId("toast").replaceChildren(element(`p.${tone}`, element("span", text), button));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").replaceChildren(), tone ? 2 * TOAST_FOR : TOAST_FOR);
}

// Resolves to the record, or to nothing if it was not stored. `said` words the confirmation.
export async function act(action, said) {
  if (!desk.summary?.may_act) return toast("This token may only read.", { tone: "failure" });
  if (acting) return toast("Your last action is still being stored. Try again in a moment.", { tone: "failure" });
  acting = true;
  try {
    const by = desk.summary.user || stored("name") || (await askName());
    if (!by) return;
    const record = await (await request("actions", { ...action, by })).json();
    lastRecord = record.type === "undo" ? null : record.id;
    toast(said, { undoes: lastRecord });
    desk.refresh();
    return record;
  } catch (error) {
    toast(error.status ? `Not stored: ${error.message}` : "The console did not answer. Look at the timeline before you try again.", { tone: "failure" });
  } finally {
    acting = false;
  }
}

export const undo = (record) => act({ type: "undo", record }, "Undone.");
export const undoLast = () => (lastRecord ? undo(lastRecord) : toast("You have nothing to undo."));
export const undoButton = (record, text = "Undo") => element("button.link.acts", { onclick: () => undo(record), key: `undo ${record}` }, text);

export const muteWords = ({ symbol, venue, kind }) =>
  [kind ? words(kind) : "all alerts", symbol && (symbol === "*" ? "of every symbol" : `of ${symbol}`), venue && `at ${venue}`].filter(Boolean).join(" ");

export async function mute(about = {}) {
  const form = byId("ask-mute").firstElementChild;
  form.reset();
  choices(form.kind, "any", desk.summary.all_kinds);
  for (const field of ["symbol", "venue", "kind"]) form[field].value = about[field] ?? "";
  const answer = await ask("ask-mute");
  if (!answer) return;
  const given = Object.fromEntries(Object.entries(answer).map(([key, value]) => [key, value.trim()]).filter(([, value]) => value));
  await act({ type: "mute", ...given }, `Muted ${muteWords(given)} for ${form.for.selectedOptions[0].text}.`);
}

// What a control record did, as the rest of a sentence that starts with who did it.
export function deed(record) {
  switch (record.type) {
    case "acknowledge":
      return "acknowledged";
    case "comment":
      return "commented";
    case "verdict":
      return record.verdict === "real" ? "marked as real" : "marked as a false alarm";
    case "mute":
      return `muted ${muteWords(record)}`;
    case "settings":
      return "changed the settings";
    default: {
      const { type, by, verdict } = record.undoes ?? {};
      const nouns = { acknowledge: "acknowledgement", verdict: `verdict “${words(verdict ?? "")}”` };
      return type ? `undid ${by}'s ${nouns[type] ?? type}` : "undid a record";
    }
  }
}
