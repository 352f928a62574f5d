// The watchlist's columns and filters.

import { nameLink } from "./api.js";
import { h } from "./dom.js";
import * as show from "./format.js";
import { live } from "./live.js";
import { NEAR, age, change, mark, meter, sparkline, stageChip, statusMark } from "./marks.js";

const GRADES = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C D".split(" ");
const MOODYS = "AAA AA1 AA2 AA3 A1 A2 A3 BAA1 BAA2 BAA3 BA1 BA2 BA3 B1 B2 B3 CAA1 CAA2 CAA3 CA C".split(" ");

const under = (text, title) => text && h("small.clip", { title: title ?? text }, text);

function notch(rating) {
  const grade = rating?.toUpperCase();
  const found = [GRADES.indexOf(grade), MOODYS.indexOf(grade), MOODYS.indexOf(`${grade}2`)].find((place) => place >= 0);
  return found ?? null;
}

function name(row) {
  const basis = row.series ? show.series(row.series) : row.pd_source && `PD source: ${show.source(row.pd_source)}`;
  return [
    h("a.clip", { href: nameLink(row.entity), title: row.entity, tabindex: -1 }, row.entity),
    under([row.group, basis].filter(Boolean).join(" · ")),
  ];
}

function status(row) {
  const since = row.alarm_since && show.date(row.alarm_since);
  return [statusMark(row), under(row.review === "new" ? since : row.review)];
}

function nearness(row) {
  if (row.status === "warming-up") return h("small", `${show.percent(row.warm_up ?? 0)} warmed up`);
  return row.nearness == null ? h("span.muted", show.NONE) : meter(row.nearness, row.status === "alarm");
}

function exposure(row) {
  const [lent, traded] = [show.amounts(row.ead), show.amounts(row.counterparty_ead)];
  return [
    h("span.clip", { title: show.amounts(row.ead, show.whole), class: !lent && "muted" }, lent || show.NONE),
    under(traded && `cpty ${traded}`, `Counterparty exposure by SA-CCR: ${traded}`),
  ];
}

function stage(row) {
  if (!row.stage) return row.unassessed ? stageChip(null) : h("span.muted", show.NONE);
  const note = row.unassessed ? `${row.unassessed} unassessed` : `ECL ${show.amounts(row.ecl)}`;
  return [
    h("span.clip", stageChip(row.stage), row.stage === 1 && row.watched > 0 && h("span.watch", "watch")),
    under(note),
  ];
}

function freshness(row) {
  const behind = age(row.time, live.summary.market_time);
  if (row.feed && row.feed !== "live") return [mark("warn", "pause", show.capital(row.feed)), under(behind)];
  return h("span.muted", { title: row.time && show.moment(row.time) }, behind);
}

/** A first click sorts by `by`, from the largest down. */
export const COLUMNS = [
  { id: "rank", title: "Status", cell: status },
  { id: "name", title: "Name", cell: name },
  {
    id: "spread",
    title: "Spread, bp",
    number: true,
    by: (row) => row.spread_bp,
    cell: (row) => h("span", { class: row.spread_bp ? "strong" : "muted" }, show.spread(row.spread_bp)),
  },
  { id: "change", title: "Day, bp", number: true, by: (row) => row.change_bp, cell: (row) => change(row.change_bp) },
  {
    id: "trend",
    title: "40 days",
    by: (row) => row.spark && row.spark.at(-1) / row.spark[0],
    cell: (row) => sparkline(row.spark),
  },
  { id: "near", title: "Of threshold", by: (row) => row.nearness, cell: nearness },
  {
    id: "rating",
    title: "Implied",
    by: (row) => notch(row.implied_rating),
    cell: (row) => [
      h("span", { class: !row.implied_rating && "muted" }, row.implied_rating ?? show.NONE),
      under(row.rating && `rated ${row.rating}`),
    ],
  },
  { id: "exposure", title: "Exposure", number: true, by: (row) => row.stake, cell: exposure },
  { id: "stage", title: "Stage", by: (row) => row.stage, cell: stage },
  { id: "age", title: "Quoted", number: true, by: (row) => row.time && -show.instant(row.time), cell: freshness },
];

export const FILTERS = new Map([
  ["", ["All names", () => true]],
  ["new", ["To review", (row) => row.review === "new"]],
  ["alarm", ["In alarm", (row) => row.status === "alarm"]],
  ["near", ["Near the threshold", (row) => row.status === "calm" && row.nearness >= NEAR]],
  ["staged", ["Stage 2 or 3", (row) => row.stage > 1]],
  ["unassessed", ["Unassessed", (row) => row.unassessed > 0]],
  ["stale", ["Silent or frozen", (row) => row.feed === "silent" || row.feed === "frozen"]],
  ["warming-up", ["Warming up", (row) => row.status === "warming-up"]],
  ["unquoted", ["No quotes", (row) => row.status === "unquoted"]],
]);

const byName = new Intl.Collator("en", { numeric: true }).compare;
const byRank = ({ rank: a, entity: x }, { rank: b, entity: y }) =>
  a[0] - b[0] || a[1] - b[1] || a[2] - b[2] || (x < y ? -1 : 1);

/** Rows that lack the figure go last, either way. */
export function sorted(rows, id, reversed) {
  const sign = reversed ? -1 : 1;
  const by = COLUMNS.find((column) => column.id === id)?.by;
  if (!by) return rows.sort((a, b) => sign * (id === "name" ? byName(a.entity, b.entity) : byRank(a, b)));
  return rows
    .map((row) => [by(row), row])
    .sort(([x, a], [y, b]) => (x == null) - (y == null) || sign * (y - x) || byRank(a, b))
    .map(([, row]) => row);
}
