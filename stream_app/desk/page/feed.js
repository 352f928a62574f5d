// The live feed of alerts.

import { address, endpoint, nameLink } from "./api.js";
import { h, patch } from "./dom.js";
import * as show from "./format.js";
import { live } from "./live.js";
import { alertMark, panel } from "./marks.js";

const STEP = 40;

export function feed() {
  let shown = STEP;
  let drawn = null;
  const list = h("ol.events.scroll", { id: "feed" });
  const csv = h("a.link", { href: endpoint("alerts", { format: "csv" }) }, "CSV");

  function draw() {
    const alerts = live.feed
      .slice(-shown)
      .map(({ alert }) => alert)
      .reverse();
    const now = [live.feed.length, ...alerts.map((alert) => alert.id + standing(alert))].join();
    if (now === drawn) return;
    drawn = now;
    const more = () => {
      shown += 5 * STEP;
      draw();
    };
    patch(
      list,
      alerts.map(item),
      !alerts.length && h("li.empty", "No alerts yet."),
      live.feed.length > shown && h("li.empty", h("button", { onclick: more }, "Show earlier alerts")),
    );
  }

  return { element: panel("Alarm feed", csv, list), draw };
}

function standing(alert) {
  if (alert.kind !== "raised") return null;
  const row = live.rows.get(alert.entity);
  return row?.episodes?.includes(alert.episode) ? row.review : "over";
}

function item(alert) {
  const state = standing(alert);
  const group = alert.entity.startsWith("group:") ? show.subject(alert.entity) : null;
  const href = live.rows.has(alert.entity) ? nameLink(alert.entity) : address("#/", { group });
  return h(
    "li",
    { "data-key": alert.id, class: state },
    h(
      "a",
      { href },
      h(
        ".line",
        h("b.clip", show.subject(alert.entity)),
        state && h("span.state", state === "new" ? "to review" : state),
      ),
      h(".line", alertMark(alert), h("time", show.moment(alert.time))),
      h("p.brief", { title: alert.explanation }, alert.explanation),
    ),
  );
}
