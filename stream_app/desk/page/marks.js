// Small shared pieces. Every state has a shape and a word as well as a colour.

import { h, svg } from "./dom.js";
import * as show from "./format.js";

const SHAPES = {
  alarm: "M6 1l5.5 10H.5z",
  tick: "M4.6 10.4L.8 6.6l1.3-1.3 2.5 2.5 5.3-5.3 1.3 1.3z",
  dot: "M6 3a3 3 0 110 6 3 3 0 010-6z",
  half: "M6 1.5a4.5 4.5 0 110 9 4.5 4.5 0 010-9zm0 1.3v6.4a3.2 3.2 0 000-6.4z",
  diamond: "M6 .8L11.2 6 6 11.2.8 6z",
  square: "M2 2h8v8H2z",
  pause: "M2.5 2H5v8H2.5zM7 2h2.5v8H7z",
  dash: "M2 5.2h8v1.6H2z",
};

export const shape = (name) =>
  svg("svg.shape", { viewBox: "0 0 12 12", "aria-hidden": "true" }, svg("path", { d: SHAPES[name] }));

export const mark = (tone, name, text) => h(`span.mark.${tone}`, shape(name), text);

export const NEAR = 0.5;

export function statusMark(row) {
  if (row.review === "new") return mark("loud", "alarm", "New alarm");
  if (row.review === "snoozed" || row.review === "dismissed") return mark("muted", "alarm", "Alarm");
  if (row.status === "alarm") return mark("bad", "alarm", "Alarm");
  if (row.status === "warming-up") return mark("muted", "half", "Warming up");
  if (row.status === "unquoted") return mark("muted", "dash", "No quotes");
  return row.nearness >= NEAR ? mark("warn", "diamond", "Near") : mark("muted", "dot", "Calm");
}

const ALERTS = {
  raised: ["bad", "alarm", "Alarm"],
  cleared: ["good", "tick", "Cleared"],
  "market-stress": ["bad", "diamond", "Stress"],
  "market-calm": ["good", "tick", "Stress over"],
  silent: ["warn", "pause", "Silent"],
  frozen: ["warn", "pause", "Frozen"],
  resumed: ["good", "tick", "Resumed"],
  flood: ["bad", "square", "Bad records"],
  "flood-over": ["good", "tick", "Flood over"],
};

export const alertMark = (alert) => mark(...ALERTS[alert.kind]);

export const stageChip = (stage) => h(`span.chip.stage-${stage ?? "none"}`, stage ? `Stage ${stage}` : "Unassessed");

/** The statistic as a share of its threshold, which is the right-hand end. */
export function meter(share, alarmed) {
  const tone = alarmed ? "bad" : share >= NEAR ? "warn" : "muted";
  const bar = h("span.track", h("span.fill", { style: `width: ${100 * Math.max(0, Math.min(1, share))}%` }));
  return h(`span.meter.${tone}`, bar, h("span.share", share >= 10 ? "≥10×" : show.percent(share)));
}

export function sparkline(values = []) {
  if (values.length < 2) return null;
  const logs = values.map((value) => Math.log(Math.max(value, 0.01)));
  const [low, high] = [Math.min(...logs), Math.max(...logs)];
  const span = Math.max(high - low, 0.3); // So that a quiet name looks quiet.
  const y = (log) => (12 - (22 * (log - (low + high) / 2)) / span).toFixed(1);
  const points = logs.map((log, i) => `${((100 * i) / (logs.length - 1)).toFixed(1)},${y(log)}`).join(" ");
  const box = { viewBox: "0 0 100 24", preserveAspectRatio: "none", "aria-hidden": "true" };
  return svg("svg.spark", box, svg("polyline", { points }));
}

export function change(bp) {
  const rounded = Math.round(10 * (bp ?? 0));
  return h("span", { class: rounded > 0 ? "wider" : rounded < 0 ? "tighter" : "muted" }, show.signed(bp));
}

/** How far a quote is behind the market's latest. */
export function age(time, marketTime) {
  if (!time || !marketTime) return show.NONE;
  const seconds = (show.instant(marketTime) - show.instant(time)) / 1000;
  return seconds < 60 ? "now" : show.duration(seconds);
}

export const panel = (title, aside, ...body) => h("section.panel", h("header", h("h2", title), aside), body);

export const table = (head, rows) =>
  h(
    "table",
    h(
      "thead",
      h(
        "tr",
        head.map(([text, kind]) => h("th", { class: kind, scope: "col" }, text)),
      ),
    ),
    h("tbody", rows),
  );
