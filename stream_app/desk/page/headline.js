// The four cards above the watchlist.

import { address } from "./api.js";
import { h } from "./dom.js";
import * as show from "./format.js";
import { mark, meter, stageChip, table } from "./marks.js";

const SHOWN_MARKETS = 3;

const card = (title, aside, ...body) => h("section.card", h("header", h("h2.clip", title), aside), body);
const filter = (only, n, text) => h("a.fact", { href: address("#/", { only }) }, h("b", show.whole(n)), ` ${text}`);

export function headline(summary, lost) {
  return [alarms(summary.counts), markets(summary.markets), book(summary.book), feed(summary, lost)];
}

function alarms({ names, alarm, near, warming_up: warming, new: unreviewed }) {
  const verdict = unreviewed
    ? h("a", { href: "#/?only=new" }, mark("loud", "alarm", `${show.whole(unreviewed)} to review`))
    : mark("good", "tick", "None to review");
  return card(
    "Under alarm",
    verdict,
    h(
      "p.figure",
      h("strong", { class: alarm ? "bad" : null }, show.whole(alarm)),
      h("span", `of ${show.count(names, "name")}`),
    ),
    h("p.facts", filter("near", near, "near the threshold"), filter("warming-up", warming, "warming up")),
  );
}

function markets(all) {
  const share = ({ signal }) => (signal?.threshold ? signal.statistic / signal.threshold : 0);
  const stressed = all.filter((market) => market.stressed);
  const weight = (market) => (market.entity === "portfolio" ? 1e9 : 1e6 * market.stressed + share(market));
  const worst = all.toSorted((a, b) => weight(b) - weight(a)).slice(0, SHOWN_MARKETS + 1);
  const wide = stressed.some((market) => market.entity === "portfolio");
  const verdict = stressed.length
    ? mark("bad", "diamond", wide ? "Market-wide" : show.count(stressed.length, "group"))
    : all.length > 0 && mark("good", "tick", "Calm");
  const line = (market) => {
    const group = market.entity.startsWith("group:") ? show.subject(market.entity) : null;
    const title = market.stressed ? market.alert?.explanation : null;
    const name = [market.stressed && mark("bad", "diamond"), show.subject(market.entity)];
    return h(
      "a.market",
      { href: address("#/", { group }), title },
      h("span.clip", name),
      meter(share(market), market.stressed),
    );
  };
  return card("Market stress", verdict, all.length ? worst.map(line) : h("p.muted", "Known after the first close."));
}

function book(totals) {
  const stages = [1, 2, 3, null].filter((stage) => stage || totals.some((t) => t.stages.some((s) => !s.stage)));
  const counterparty = totals.some((total) => total.counterparty_ead);
  const cell = (found) =>
    h(
      "td.number",
      found ? [show.amount(found.ead), found.stage && h("span.muted", ` / ${show.amount(found.ecl)}`)] : show.NONE,
    );
  const line = (total) =>
    h(
      "tr",
      h("th", { scope: "row" }, total.currency),
      stages.map((stage) => cell(total.stages.find((each) => each.stage === stage))),
      counterparty && h("td.number.apart", total.counterparty_ead ? show.amount(total.counterparty_ead) : show.NONE),
    );
  const head = [[""], ...stages.map((stage) => [stageChip(stage), "number"])];
  if (counterparty) head.push(["Counterparty", "number apart"]);
  const body = totals.length ? h(".scroll", table(head, totals.map(line))) : h("p.muted", "No instruments yet.");
  return card(["Exposure ", h("span.muted", "/ ECL"), " by stage"], h("a.link", { href: "#/book" }, "Book"), body);
}

function feed({ health, counts }, lost) {
  const troubled = lost || health.problems.length > 0;
  const last = lost || health.last_quote_s == null ? show.NONE : show.duration(health.last_quote_s);
  return card(
    "Feed",
    troubled ? mark("bad", "square", "Not current") : mark("good", "tick", "Healthy"),
    h("p.figure", h("strong", last), h("span", "since the last quote")),
    h(
      "p.facts",
      filter("stale", counts.silent + counts.frozen, "silent or frozen"),
      filter("unquoted", counts.unquoted, "unquoted"),
    ),
  );
}
