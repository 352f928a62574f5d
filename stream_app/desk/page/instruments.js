// The table of instruments, and the view of the whole book.

import { address, call, endpoint, nameLink, paced } from "./api.js";
import { h, patch } from "./dom.js";
import * as show from "./format.js";
import { reason } from "./history.js";
import { live } from "./live.js";
import { panel, stageChip, table } from "./marks.js";

export const PAGE_SIZE = 100;

const money = (value) => h("td.number", show.whole(value));

/** With `named`, it shows whose each one is. `action` gives a row's last cell. */
export function instrumentTable(stages, { named, action }) {
  const line = (each) =>
    h(
      "tr",
      { "data-key": each.instrument },
      h(
        "th",
        { scope: "row" },
        h(".clip.id", { title: each.instrument }, each.instrument),
        !named && h("small", show.date(each.time)),
      ),
      named && h("td", h("a.link", { href: nameLink(each.entity) }, each.entity)),
      h("td.whole", stageChip(each.stage), each.watch && h("span.watch", "watch")),
      h("td.number", h("span.muted", `${each.currency} `), show.whole(each.ead)),
      money(each.ecl),
      h("td.number", show.finePercent(each.pd_12m)),
      h(
        "td.whole",
        { title: each.pd_detail },
        show.source(each.pd_source),
        each.pd_source !== "cds" && h("small.clip.id", each.pd_detail),
      ),
      h("td.why", each.reasons.map(reason)),
      named && h("td.number.muted", show.date(each.time)),
      action && h("td.number", action(each)),
    );
  const head = [
    ["Instrument"],
    named && ["Name"],
    ["Stage"],
    ["Exposure", "number"],
    ["ECL", "number"],
    ["12-month PD", "number"],
    ["Source"],
    ["Why"],
    named && ["As of", "number"],
    action && [""],
  ];
  return table(head.filter(Boolean), stages.map(line));
}

function totals({ currency, stages, counterparty_ead: counterparty }) {
  const line = ({ stage, instruments, ead, ecl }) =>
    h(
      "tr",
      h("td", stageChip(stage)),
      money(instruments),
      money(ead),
      money(ecl),
      h("td.number", show.finePercent(ecl == null || !ead ? null : ecl / ead)),
    );
  const head = [["Stage"], ...["Instruments", "Exposure", "ECL", "Cover"].map((title) => [title, "number"])];
  const apart = counterparty > 0 && h("span.muted", `Counterparty ${show.amount(counterparty)}, outside the allowance`);
  return panel(currency, apart, stages.length > 0 && table(head, stages.map(line)));
}

export function book(query) {
  const offset = Math.max(0, parseInt(query.get("offset"), 10) || 0);
  const [sums, pager, body] = [h(".totals"), h("span.pager"), h(".scroll")];
  const csv = h("a.link", { href: endpoint("instruments", { format: "csv" }) }, "CSV");
  const turn = (text, to) => h("a.link", { href: address("#/book", { offset: to || null }) }, text);
  const load = paced(async () => {
    try {
      const { items, total, next_offset: next } = await call("instruments", { query: { offset, limit: PAGE_SIZE } });
      const range =
        items.length > 0 &&
        h("span.muted", `${show.whole(offset + 1)}–${show.whole(offset + items.length)} of ${show.whole(total)}`);
      patch(
        pager,
        range,
        offset > 0 && turn("Previous", Math.max(0, offset - PAGE_SIZE)),
        next && turn("Next", next),
        csv.cloneNode(true),
      );
      patch(
        body,
        items.length
          ? instrumentTable(items, { named: true })
          : h("p.empty", "No instruments. Publish some, and they are staged here."),
      );
    } catch (error) {
      patch(body, h("p.empty", error.message));
    }
  }, 1_000);
  return {
    element: h(".book", sums, panel("Instruments, worst stage first", pager, body)),
    title: "Book",
    update({ changed, reorders }) {
      patch(sums, live.summary.book.map(totals));
      if (reorders || changed.size) load();
    },
  };
}
