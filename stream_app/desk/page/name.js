// The page of one name.

import { acknowledge, actionBar, comment, override, whyOff } from "./actions.js";
import { call, endpoint, everyItem, nameLink, paced } from "./api.js";
import { h, patch } from "./dom.js";
import * as show from "./format.js";
import { REVIEWED, historyItems } from "./history.js";
import { PAGE_SIZE, instrumentTable } from "./instruments.js";
import { live } from "./live.js";
import { age, change, mark, meter, panel, stageChip, statusMark, table } from "./marks.js";
import { termPlot, timePlots } from "./plots.js";
import { watchlistLink } from "./watchlist.js";

const RANGES = new Map([
  ["1M", 31],
  ["3M", 92],
  ["1Y", 366],
  ["All", Infinity],
]);

export function namePage(query) {
  const entity = query.get("entity") ?? "";
  let range = "All";
  let loaded = null;
  let failed = false;

  const [top, chartTools, holdings, terms, history] = [
    h(".top"),
    h("span.tools"),
    h(".stack"),
    h("section.panel"),
    h("ol.events.scroll", { id: "history" }),
  ];
  const plots = timePlots();
  const charts = panel("Monitor", chartTools, plots.element);
  const columns = h(
    ".columns",
    { hidden: true },
    h(".stack", charts, holdings),
    h(".stack.side", terms, panel("History", null, history)),
  );

  const load = paced(async () => {
    try {
      const detail = await call("name", { query: { entity } });
      const series = detail.series.find((each) => each.series === query.get("series")) ?? detail.series[0];
      const [points, entries, instruments] = await Promise.all([
        series ? everyItem("points", { entity, series: series.series }) : [],
        everyItem("history", { entity }),
        call("instruments", { query: { entity, limit: PAGE_SIZE } }),
      ]);
      loaded = {
        detail,
        series,
        entries,
        instruments,
        points: points.map((point) => ({ ...point, at: show.instant(point.time) })),
      };
      failed = false;
      draw();
    } catch (error) {
      failed = error.status !== 404;
      if (!loaded) patch(top, title(entity), h("p.empty", show.capital(error.message)));
    }
  }, 400);

  function draw() {
    const { detail, series, entries, instruments } = loaded;
    const { row } = detail;
    columns.hidden = false;
    charts.hidden = !series;
    terms.hidden = !series?.term_structure.length;
    patch(
      top,
      h(".heading", title(entity, row), actionBar(row)),
      notice(row, series, detail.series),
      figures(detail, series),
    );
    patch(holdings, instrumentsPanel(row, instruments), nettingSets(detail.netting_sets));
    patch(history, historyItems(entries));
    if (!terms.hidden) patch(terms, termStructure(terms.clientWidth, series.term_structure));
    if (series) drawCharts(loaded);
  }

  function drawCharts({ detail, series, entries, points }) {
    const from = points.at(-1)?.at - RANGES.get(range) * show.DAY_MS;
    const tab = (each) =>
      h(
        "a.tab",
        { href: nameLink(entity, each.series), "aria-current": each === series && "true" },
        each.status === "alarm" && mark("bad", "alarm"),
        show.series(each.series),
      );
    const choose = (name) => () => {
      range = name;
      draw();
    };
    patch(
      chartTools,
      h(
        "span.tabs.grow",
        detail.series.toSorted((a, b) => a.series.localeCompare(b.series, "en", { numeric: true })).map(tab),
      ),
      h(
        "span.tabs",
        [...RANGES.keys()].map((name) =>
          h("button.tab", { "aria-pressed": String(name === range), onclick: choose(name) }, name),
        ),
      ),
      h("a.link", { href: endpoint("points", { entity, series: series.series, format: "csv" }) }, "CSV"),
    );
    plots.draw({
      points: points.filter((point) => point.at >= from),
      alerts: entries.map((entry) => entry.alert).filter((alert) => alert && belongs(alert, series, detail.series)),
      ratings: entries.map((entry) => entry.credit_event).filter((event) => event?.kind === "rating"),
      standing: series.episode,
    });
  }

  const ifAllowed = (act) => () => loaded && !whyOff() && act(loaded.detail.row);
  return {
    element: h(".name.scroll", top, columns),
    title: entity,
    update({ changed, reorders }) {
      if (changed.has(entity) || failed || (reorders && !loaded)) load();
      else if (reorders) draw();
      else if (loaded) patch(top.querySelector(".age"), quoted(loaded.series));
    },
    keys: { a: ifAllowed(acknowledge), c: ifAllowed(comment) },
  };
}

/** An alert under a maturity that is no longer listed is from before a roll, and goes to the next maturity. */
function belongs(alert, series, all) {
  const curve = `/${alert.currency}/${alert.pd_source}/${alert.seniority}`;
  const keys = all.map((each) => each.series).filter((key) => key.endsWith(curve));
  const own = alert.tenor + curve;
  return series.series === (keys.includes(own) ? own : keys.sort().find((key) => /^\d{4}-/.test(key) && key > own));
}

function title(entity, row) {
  const back = h("a.link", { href: watchlistLink() }, "← Watchlist");
  return h(".title", back, h("h1", entity), row && statusMark(row), h("span.muted", row?.group));
}

function notice(row, series, all) {
  if (!series) {
    const basis = row.pd_source ? `Its PDs come from another source: ${show.source(row.pd_source)}.` : "";
    return h(".notice", h("p", `This name has no quotes, so it can raise no alarm of its own. ${basis}`));
  }
  const alarmed = series.status === "alarm" ? series : all.find((each) => each.status === "alarm");
  const stale =
    series.feed !== "live" &&
    h(".notice.stale", h("p", mark("warn", "pause", show.capital(series.feed)), " Its figures below are not current."));
  if (!alarmed) return stale;
  const { alarm, review } = alarmed;
  const facts = [
    alarm && `Raised ${show.moment(alarm.time)}`,
    review &&
      `${REVIEWED[review.action].toLowerCase()} by ${review.author}${review.until ? ` until ${show.moment(review.until)}` : ""}`,
  ];
  const why = alarm?.explanation ?? `${show.series(alarmed.series)} is in alarm.`;
  return [h(".notice.alarm", h("p", why), h("small", facts.filter(Boolean).join(" · "))), stale];
}

const quoted = (series) => age(series?.signal?.time, live.summary.market_time);

function figures({ row, ratings }, series) {
  const signal = series?.signal ?? series?.alarm;
  const figure = (label, value, note) => h("div", h("dt", label), h("dd", value), h("dd.note", note));
  const agencies = ratings.map((each) => `${each.agency ?? "Rated"} ${each.rating}`).join(" · ");
  const day = signal?.previous_close_bp != null && [change(signal.spread_bp - signal.previous_close_bp), " on the day"];
  const progress =
    signal?.status === "warming-up" ? `${show.percent(signal.warm_up)} warmed up` : `${signal?.detector} detector`;
  return h(
    "dl.figures",
    signal && [
      figure("Spread", `${show.spread(signal.spread_bp)} bp`, day),
      figure(
        "Of threshold",
        signal.threshold ? meter(signal.statistic / signal.threshold, series.status === "alarm") : show.NONE,
        progress,
      ),
      figure("Implied rating", signal.implied_rating ?? show.NONE, agencies),
    ],
    !signal && agencies && figure("Rating", row.rating, agencies),
    figure("Exposure", show.amounts(row.ead) || show.NONE, row.ead && stageChip(row.stage)),
    figure("ECL", show.amounts(row.ecl) || show.NONE, row.unassessed > 0 && `${row.unassessed} unassessed`),
    row.counterparty_ead && figure("Counterparty", show.amounts(row.counterparty_ead), "SA-CCR, outside the ECL"),
    figure(
      "Source",
      show.source(signal?.pd_source ?? row.pd_source),
      signal && [`${signal.model === "isda" ? "ISDA" : "Postponed"} model`, ...(signal.flags ?? [])].join(" · "),
    ),
    figure("Quoted", h("span.age", quoted(series)), series?.signal && show.moment(series.signal.time)),
  );
}

function instrumentsPanel(row, { items, total }) {
  if (!total) return null;
  const action = ({ instrument }) =>
    h("button.small", { disabled: Boolean(whyOff()), onclick: () => override(row, instrument) }, "Override");
  const more = total > items.length && h("span.muted", `The worst ${items.length} of ${show.whole(total)}`);
  const csv = h("a.link", { href: endpoint("instruments", { entity: row.entity, format: "csv" }) }, "CSV");
  return panel("Instruments", [more, csv], h(".scroll", instrumentTable(items, { action })));
}

function nettingSets(exposures) {
  const head = [
    ["Netting set"],
    ["Currency"],
    ...["Replacement cost", "PFE", "Exposure", "As of"].map((text) => [text, "number"]),
  ];
  const line = (each) => {
    const amounts = [each.replacement_cost, each.pfe, each.ead].map(show.whole);
    return h(
      "tr",
      h("th", { scope: "row" }, each.netting_set),
      h("td", each.currency),
      [...amounts, show.date(each.time)].map((text) => h("td.number", text)),
    );
  };
  return (
    exposures.length > 0 &&
    panel("Counterparty exposure", h("span.muted", "SA-CCR, outside the allowance"), table(head, exposures.map(line)))
  );
}

function termStructure(width, terms) {
  const line = (term) =>
    h(
      "tr",
      h("td", `${show.tenths(term.years)} y`),
      [term.intensity, term.pd].map((value) => h("td.number", show.finePercent(value))),
    );
  return [
    h("header", h("h2", "Term structure"), h("span.muted", "Risk-neutral")),
    h(".plots", termPlot(width, terms)),
    table([["Up to"], ["Intensity", "number"], ["Cumulative PD", "number"]], terms.map(line)),
  ];
}
