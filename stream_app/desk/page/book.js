// The book, as last published or at a reporting date: totals, the sign-off, and every instrument.

import { needsApproval, override } from "./actions.js";
import { call, choices, endpoint, loader } from "./api.js";
import { proposalsPanel } from "./controls.js";
import { actionButton, ask, note, noteOf } from "./dialog.js";
import { h, toast } from "./dom.js";
import * as show from "./format.js";
import { instrumentTable, money } from "./instruments.js";
import { live } from "./live.js";
import {
  PAGE_SIZE,
  dateBox,
  linkTo,
  mark,
  pager,
  panel,
  searchBox,
  select,
  stageChip,
  table,
  waiting,
} from "./marks.js";

const FILTERS = ["search", "stage", "currency", "group"];
const STAGES = {
  1: "Stage 1",
  2: "Stage 2",
  3: "Stage 3",
  unassessed: "Unassessed",
  watch: "On watch",
  overridden: "Overridden",
};

export function book(query) {
  const [choice, choose] = choices("#/book", query, () => found.now());
  const picked = (...keys) => Object.fromEntries(keys.map((key) => [key, choice[key]]));
  const asked = () => picked("as_of", "restated", "sort", "reverse", ...FILTERS);
  const found = loader(async () => {
    const question = JSON.stringify(asked());
    const [answer, { items }] = await Promise.all([
      call("book", { query: { ...asked(), offset: choice.offset, limit: PAGE_SIZE } }),
      call("proposals", { query: { limit: 1000 } }),
    ]);
    const differences = answer.signed && (await call("differences", { query: { as_of: answer.as_of } }));
    const proposals = items.filter((each) => answer.as_of && (each.as_of ?? each.period?.as_of) === answer.as_of);
    return { ...answer, differences, proposals, question };
  }, 3_000);

  /** Figures of one date are never shown under the heading of another. */
  const answered = () => !found.error && found.value?.as_of === (choice.as_of || null);

  function heading() {
    const { as_of: asOf } = choice;
    const monthEnd = live.summary.month_end;
    const tab = (text, date) =>
      h(
        "button.tab",
        { "aria-pressed": (asOf || null) === date, onClick: () => choose({ as_of: date, restated: null }) },
        text,
      );
    const signable = asOf && answered() && !found.value.signed && !found.value.proposals.some((each) => each.period);
    return h(
      ".heading",
      h(
        ".title",
        h("h1", asOf ? `The book at ${show.date(asOf)}` : "The book, as last published"),
        h("span.tabs", tab("Latest", null), monthEnd && tab(`Month end, ${show.date(monthEnd)}`, monthEnd)),
        dateBox("As of", asOf, (date) => choose({ as_of: date, restated: null })),
      ),
      h(
        ".actions",
        monthEnd &&
          h(
            "a.button",
            { href: workbook(asOf || monthEnd, choice.restated), onClick: download("workbook") },
            `Workbook, ${show.date(asOf || monthEnd)}`,
          ),
        signable && actionButton("Sign off", () => signOff(asOf), "primary"),
      ),
    );
  }

  function standing({ as_of: asOf, older, oldest, signed, differences }) {
    const trailing =
      older > 0 &&
      `${show.count(older, "instrument")} stand as last published, the oldest on ${show.date(oldest)}. Amounts are exact at month ends that have closed.`;
    if (!asOf)
      return h(
        "p.muted.remark",
        "An instrument is published again at each month end and on a large change, so amounts can trail the market.",
      );
    if (!signed) return trailing && h(".notice.stale", h("p", trailing));
    const toggle = () => choose({ restated: choice.restated ? null : true });
    return h(
      ".notice",
      h(
        "p",
        mark("good", "tick", "Signed off"),
        ` by ${signed.author} on ${show.moment(signed.time)} UTC. `,
        choice.restated ? "These are the figures as they now stand. " : "These are the figures that were signed. ",
        differences.total > 0
          ? h(
              "button.plain.link",
              { onClick: toggle },
              choice.restated ? "Show the signed figures" : "Show the restated figures",
            )
          : "Nothing has been restated since.",
      ),
      trailing && h("small", trailing),
    );
  }

  function tools({ instruments }) {
    const all = (text, values) => [
      ["", text],
      ...[...new Set(values)]
        .filter(Boolean)
        .sort()
        .map((each) => [each, each]),
    ];
    const groups = all("All groups", [choice.group, ...[...live.rows.values()].map((row) => row.group)]);
    const currencies = all("All currencies", [choice.currency, ...live.summary.book.map((each) => each.currency)]);
    const sorts = Object.entries({
      stage: "Worst stage",
      ecl: "Largest ECL",
      ead: "Largest exposure",
      instrument: "By instrument",
    });
    return [
      searchBox("Search", choice.search, (search) => choose({ search })),
      select("Stage", choice.stage, [["", "All stages"], ...Object.entries(STAGES)], (stage) => choose({ stage })),
      select("Currency", choice.currency, currencies, (currency) => choose({ currency })),
      select("Group", choice.group, groups, (group) => choose({ group })),
      h(
        "span.narrow",
        select("Sort", choice.sort || "stage", sorts, (sort) => choose({ sort, reverse: null })),
      ),
      pager(instruments, choice.offset, choose),
      h("a.link", { href: endpoint("instruments", { ...asked(), format: "csv" }), onClick: download("CSV file") }, "CSV"),
    ];
  }

  function body(answer) {
    const { as_of: asOf, totals, instruments, differences, signed } = answer;
    const filtered = FILTERS.some((key) => JSON.parse(answer.question)[key]);
    const sorting = { sort: choice.sort || "stage", reverse: choice.reverse, choose };
    const recent =
      asOf &&
      show.instant(live.summary.market_time ?? asOf) - show.instant(asOf) <=
        live.summary.rules.back_dating_days * show.DAY_MS;
    const overridable = !asOf || (recent && !signed);
    const action =
      overridable && ((each) => actionButton("Override", () => override(each.entity, each.instrument, asOf), "small"));
    const nothing = filtered
      ? "No instrument matches."
      : asOf
        ? "No instruments on that date."
        : "No instruments. Publish some, and they are staged here.";
    const byCurrency = Map.groupBy(totals, (total) => total.currency);
    return [
      standing(answer),
      proposalsPanel(answer.proposals),
      differences?.total > 0 && differencesPanel(asOf, differences),
      totals.length > 0 &&
        h(
          ".totals",
          [...byCurrency].map(([currency, lines]) => totalsPanel(currency, lines, filtered)),
        ),
      panel(
        "Instruments",
        tools(answer),
        instruments.total
          ? instrumentTable(instruments.items, { named: true, action, sorting })
          : h("p.empty", nothing),
      ),
    ];
  }

  return {
    title: "Book",
    draw: () =>
      h(
        ".sheet.scroll",
        { "aria-busy": found.value?.question !== JSON.stringify(asked()) },
        heading(),
        answered() ? body(found.value) : waiting(found),
      ),
    update: ({ acted, restaged, changed }) =>
      (acted || restaged || found.error || (choice.as_of && changed.size)) && found.soon(),
  };
}

/** A month end is reconciled from the one before it, and any other date from the last. */
function workbook(asOf, restated) {
  const from = show.isoDate(show.instant(`${asOf.slice(0, 8)}01`) - show.DAY_MS);
  return endpoint("report", { as_of: asOf, from, restated });
}

/** A large book takes a while, so the page says that it is at work, and says why if it fails. */
const download = (what) => async (event) => {
  event.preventDefault();
  toast(`Making the ${what}. It downloads when it is ready.`);
  try {
    const response = await fetch(event.currentTarget.href);
    if (!response.ok) throw new Error((await response.json()).error);
    const [, name] = response.headers.get("Content-Disposition").split('"');
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    toast(`No ${what}: ${error.message}`, true);
  }
};

function signOff(asOf) {
  ask({
    verb: "Sign off",
    subject: `the book at ${show.date(asOf)}`,
    help: `Fixes the figures of the whole book at this date, for good. Later restatements show as differences.${needsApproval()}`,
    fields: note("Comment (optional)"),
    send: (form) => call("periods", { body: { as_of: asOf, comment: noteOf(form) } }),
  });
}

function totalsPanel(currency, lines, filtered) {
  const label = ({ stage }) =>
    ({ total: "Total", poci: "POCI", unassessed: stageChip(null) })[stage] ?? stageChip(Number(stage.at(-1)));
  const known = (line) => (line.without_ecl === line.instruments ? null : line.ecl);
  const columns = [
    { title: "", cell: label },
    money("Held", (line) => line.instruments),
    money("Gross", (line) => line.gross),
    money("ECL", known),
    {
      title: "Cover",
      kind: "number wide",
      cell: (line) => show.finePercent(known(line) == null || !line.gross ? null : line.ecl / line.gross),
    },
  ];
  return panel(`Totals, ${currency}`, filtered && h("span.warn", "Of those that match"), table(columns, lines));
}

function differencesPanel(asOf, { items, total }) {
  const stage = (number, ead) => (ead == null ? h("span.muted", "Not held") : stageChip(number));
  const columns = [
    { title: "Instrument", cell: (each) => each.instrument },
    { title: "Name", cell: (each) => linkTo(each.entity) },
    { title: "Signed", cell: (each) => stage(each.signed_stage, each.signed_ead) },
    { title: "Now", cell: (each) => stage(each.stage, each.ead) },
    money("Signed ECL", (each) => each.signed_ecl),
    money("ECL now", (each) => each.ecl),
    {
      title: "Difference",
      kind: "number",
      cell: (each) => [h("span.muted", `${each.currency} `), show.signedWhole(each.ecl_change)],
    },
  ];
  const aside = [
    h(
      "span.muted",
      total > items.length ? `The largest ${items.length} of ${show.whole(total)}` : show.count(total, "instrument"),
    ),
    h("a.link", { href: endpoint("differences", { as_of: asOf, format: "csv" }) }, "CSV"),
  ];
  return panel("Restated since the sign-off", aside, h(".scroll.short", table(columns, items, { kind: "cards" })));
}
