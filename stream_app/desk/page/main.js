// Signs in, shows the view that the address names, and says loudly when the figures are not current.

import { call } from "./api.js";
import { h, patch } from "./dom.js";
import * as show from "./format.js";
import { book } from "./instruments.js";
import { follow, live } from "./live.js";
import { mark, shape } from "./marks.js";
import { namePage } from "./name.js";
import { watchlist, watchlistLink } from "./watchlist.js";

const VIEWS = new Map([
  ["#/name", namePage],
  ["#/book", book],
]);
const EVERYTHING = { changed: new Set(), reorders: true, alerts: [] };
const RETRY_MS = 2_000;

const byId = (id) => document.getElementById(id);
let view = null;
let broken = false;

function route() {
  const [path, query] = location.hash.split(/\?(.*)/);
  view = (VIEWS.get(path) ?? watchlist)(new URLSearchParams(query));
  byId("view").replaceChildren(view.element);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = (link.hash === "#/book") === (path === "#/book") ? "page" : null;
  }
  update(EVERYTHING);
}

function update(change) {
  const { summary, lostAt } = live;
  const lost = lostAt && [`The connection to the desk was lost at ${show.clock(lostAt)} UTC. Trying again.`];
  const problems = lost ?? summary?.health.problems.map((problem) => problem.text) ?? [];
  warn(problems);
  if (!summary) return;
  const unreviewed = summary.counts.new ? `(${summary.counts.new}) ` : "";
  document.title = `${problems.length ? "NOT CURRENT · " : ""}${unreviewed}${view.title} · cds-alarm`;
  patch(
    byId("pulse"),
    summary.market_time &&
      h("span", h("span.muted", "Market time "), show.moment(summary.market_time), h("span.muted", " UTC")),
    problems.length ? mark("bad", "square", "Not current") : mark("good", "dot", "Live"),
  );
  const alarm = change.alerts.findLast((alert) => alert.kind === "raised");
  if (alarm) patch(byId("announcer"), `Alarm: ${alarm.entity}`);
  view.update(change);
}

function warn(problems) {
  patch(
    byId("problems"),
    [...(broken ? ["This page has met an error, and may not be current. Reload it."] : []), ...problems].map((text) =>
      h("p", shape("alarm"), text),
    ),
  );
}

function toggleTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("theme", (dataset.theme = dark ? "light" : "dark"));
}

const KEYS = {
  t: toggleTheme,
  "?": () => byId("keys").showModal(),
  Escape: () => location.assign(watchlistLink()),
};

function press(event) {
  const { key, target } = event;
  const typing =
    target.matches("select") || (target.matches("input") && !["Escape", "Enter", "ArrowDown"].includes(key));
  const clicking = key === "Enter" && target.matches("a, button");
  const act = view.keys?.[key] ?? KEYS[key];
  if (
    !act ||
    typing ||
    clicking ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey ||
    document.querySelector("dialog[open]")
  )
    return;
  event.preventDefault();
  act();
}

function askForToken() {
  const token = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const problem = h("p.bad", { role: "alert" });
  const form = h(
    "form.panel.sign-in",
    h("h1", "Sign in"),
    h("label", h("span", "Access token"), token),
    problem,
    h("button.primary", "Sign in"),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    call("session", { method: "POST", headers: { Authorization: `Bearer ${token.value.trim()}` } }).then(
      start,
      (error) => {
        problem.textContent = error.status === 401 ? "That token is not valid." : error.message;
      },
    );
  };
  byId("view").replaceChildren(form);
  token.focus();
}

function start(identity) {
  live.identity = identity;
  patch(byId("user"), identity.user, identity.role === "reader" && h("span.muted", " · reader"));
  byId("sign-out").hidden = identity.via !== "token";
  addEventListener("hashchange", route);
  addEventListener("resize", () => update(EVERYTHING));
  addEventListener("keydown", press);
  route();
  follow(update);
}

function identify() {
  warn([]);
  call("session").then(start, (error) => {
    if (error.status === 401 && error.message.includes("token")) return askForToken();
    warn([show.capital(error.message)]);
    setTimeout(identify, RETRY_MS);
  });
}

addEventListener("error", () => {
  broken = true;
  warn([]);
});
document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "";
byId("theme").onclick = toggleTheme;
byId("help").onclick = KEYS["?"];
byId("sign-out").onclick = () => call("session", { method: "DELETE" }).finally(() => location.reload());
identify();
