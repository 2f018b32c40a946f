// Polls the view, shows it, and sends the operator's commands. The server decides what the page says;
// this only adds what the server cannot know: that it is no longer heard.

import { typedNumber } from "./typed_number.js";

const POLL_MS = 500;
const LOST_MS = 4000;
const VIEW_PATIENCE_MS = 20000;
const ACCEPTED_MS = 3000;
const COMMANDS = ["stop", "pause", "pause-safe", "resume", "suggest"];

const byId = (id) => document.getElementById(id);
const tab = Math.random().toString(36).slice(2);
const digests = {};
let token = "";
let view = { name: "dynotune", headline: "Connecting", tone: "ended", detail: "", commands: [] };
let heardAt = Date.now();

/** Take the token out of the address, so that a copied link or a screenshot gives no one control. */
function takeToken() {
  const given = location.hash.match(/^#token=([\w-]+)$/)?.[1];
  token = given ?? token;
  try {
    if (given) sessionStorage.setItem("token", given);
    token = sessionStorage.getItem("token") ?? "";
    history.replaceState(null, "", location.pathname);
  } catch {
    // Without storage it has to stay in the address, for the next reload.
  }
}

async function ask(path, options) {
  const response = await fetch(path, { ...options, headers: { Authorization: `Bearer ${token}` } });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer.error);
  return answer;
}

class Refusal extends Error {}

async function poll() {
  try {
    const known = [tab, ...Object.values(digests)].join(".");
    const wasLive = !view.ended;
    view = await ask(`view?${known}`, { signal: AbortSignal.timeout(VIEW_PATIENCE_MS) });
    if (wasLive && view.ended) say("failure", "");
    for (const [id, { html, digest }] of Object.entries(view.parts)) {
      const fresh = document.createElement("template");
      fresh.innerHTML = html;
      patch(byId(id), fresh.content);
      digests[id] = digest;
    }
    heardAt = Date.now();
  } catch {
    // `show` tells of it once it has lasted.
  }
  show();
  setTimeout(poll, POLL_MS);
}

/** Change only what differs, so that a selection, the focus and a screen reader keep their places. */
function patch(old, fresh) {
  const nodes = [...fresh.childNodes];
  while (old.childNodes.length > nodes.length) old.lastChild.remove();
  nodes.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (present.isEqualNode(node)) return;
    else if (node.hasChildNodes() && present.cloneNode().isEqualNode(node.cloneNode())) patch(present, node);
    else present.replaceWith(node);
  });
}

function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function show() {
  const lost = Date.now() - heardAt > LOST_MS;
  const since = new Date(heardAt).toLocaleTimeString();
  let { headline, tone, detail, commands } = view;
  let notice = "";
  if (lost && view.ended) {
    notice = `No longer connected: this is how the run stood at ${since}. This page goes on after “dynotune resume” on the same machine.`;
  } else if (lost) {
    [headline, tone, commands] = ["Connection lost", "stale", ["stop"]];
    detail = `Nothing here is newer than ${since}. The engine may still be moving: “dynotune stop” works without this page.`;
  } else if (view.trusted === false && !view.ended) {
    notice = "Watching only. To pause or stop from here, open the address with the token that dynotune printed.";
  }
  document.title = `${headline} · ${view.name}`;
  document.body.dataset.tone = tone;
  Object.entries({ name: view.name, headline, detail, notice }).forEach((it) => say(...it));
  for (const id of COMMANDS) byId(id).setAttribute("aria-disabled", !(view.trusted && commands.includes(id)));
}

/** Resolve to the `failure` of a command that was not carried out, or to the `warning` that held it back. */
async function command(id, body, path = id) {
  // Stop is sent whatever the page believes, since what it believes may be out of date.
  if (id !== "stop" && byId(id).getAttribute("aria-disabled") === "true") return { failure: "it is not available now" };
  byId(id).setAttribute("aria-busy", true);
  try {
    return await ask(path, { method: "POST", body });
  } catch (error) {
    return { failure: error instanceof Refusal ? error.message : "the server does not answer; use a terminal or the emergency stop" };
  } finally {
    byId(id).removeAttribute("aria-busy");
  }
}

for (const [id, label] of Object.entries({ stop: "Stop", pause: "Pause", "pause-safe": "Pause", resume: "Resume" })) {
  byId(id).addEventListener("click", async () => {
    if (id !== "stop" && byId(id).getAttribute("aria-disabled") === "true") return;
    say("failure", "");
    const { failure } = await command(id);
    if (failure) say("failure", `${label} failed: ${failure}.`);
  });
}
byId("failure").addEventListener("click", () => say("failure", ""));
addEventListener("keydown", (event) => event.key === "Escape" && say("failure", ""));

const inputs = () => [...byId("fields").querySelectorAll("input")];

const typed = () => JSON.stringify(inputs().map((it) => it.value));

/** Sends the fields. Those that only name a cell may be empty. */
async function suggest(path) {
  const setpoints = [];
  for (const input of inputs().filter((it) => it.required || it.value.trim())) {
    const { value, flaw } = typedNumber(input.value);
    if (flaw) return { failure: `${input.dataset.name} = ${input.value.trim()} ${flaw}` };
    setpoints.push([input.dataset.name, value]);
  }
  return command("suggest", JSON.stringify(Object.fromEntries(setpoints)), path);
}

function judge(tone, text) {
  byId("verdict").className = tone;
  byId("suggest-anyway").hidden = tone !== "caution";
  say("verdict", text);
}

async function submit(path) {
  if (byId("suggest").hasAttribute("aria-busy")) return;
  judge("past", "Checking…");
  const sent = typed();
  const { failure, warning } = await suggest(path);
  if (failure) judge("bad", `Not taken: ${failure}.`);
  else if (warning && typed() !== sent) judge("bad", "Not taken: the values changed meanwhile.");
  else if (warning) judge("caution", `Not taken yet, since ${warning}.`);
  else {
    judge("good", "Accepted.");
    // From then on, the list of suggestions says what becomes of it.
    setTimeout(() => byId("verdict").className === "good" && judge("", ""), ACCEPTED_MS);
  }
}

byId("suggestion").addEventListener("submit", (event) => {
  event.preventDefault();
  submit("suggest");
});
byId("suggest-anyway").addEventListener("click", () => submit("suggest-anyway"));
byId("suggestion").addEventListener("input", () => judge("", ""));

for (const button of document.querySelectorAll("[data-fill]")) {
  button.addEventListener("click", () => {
    const values = new Map(Object.entries(JSON.parse(byId("fills").dataset[button.dataset.fill] ?? "{}")));
    for (const input of inputs().filter((it) => values.has(it.dataset.name))) {
      input.value = Number(values.get(input.dataset.name).toPrecision(10));
    }
    judge("", "");
  });
}

addEventListener("hashchange", takeToken);
takeToken();
setInterval(show, POLL_MS);
poll();
