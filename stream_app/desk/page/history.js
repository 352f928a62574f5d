// A name's history: alerts, reviews, stage changes and credit events.

import { h } from "./dom.js";
import * as show from "./format.js";
import { alertMark, mark } from "./marks.js";

export const REVIEWED = {
  acknowledge: "Acknowledged",
  comment: "Comment",
  confirm: "Confirmed",
  dismiss: "Dismissed",
  snooze: "Snoozed",
  rebase: "Re-based",
};

const stageName = (stage) => (stage ? `stage ${stage}` : "unassessed");

/** A reason is a fixed word, a colon and a sentence. */
export function reason(text) {
  const [, word, sentence] = text.match(/^([\w-]+): (.*)$/s) ?? [null, null, text];
  const plain = word === "alarm" ? sentence.replace(/ \(episode \w+\)$/, "") : sentence;
  return h("span.reason", word && h("b", `${show.capital(word).replace(/\bpd\b/i, "PD")}: `), plain);
}

function ofReview({ action, author, comment, until }) {
  return [mark("accent", "dot", REVIEWED[action]), author, [until && `Until ${show.moment(until)}. `, comment]];
}

function ofStage({ kind, stage, previous_stage: previous, instrument, reasons, restated }) {
  const title = {
    transfer: show.capital(`${stageName(previous)} → ${stageName(stage)}`),
    recognised: `Recognised, ${stageName(stage)}`,
    derecognised: "Derecognised",
    remeasured: "Remeasured",
  }[kind];
  const tone = kind === "transfer" && stage > (previous ?? 1) ? "warn" : "muted";
  return [mark(tone, "square", restated ? `${title} (restated)` : title), instrument, reasons.map(reason)];
}

function ofCreditEvent(event) {
  const { kind, rating, previous, agency, watch, author, instrument, expires } = event;
  if (kind === "rating") {
    return [
      mark("rating", "diamond", previous ? `${previous} → ${rating}` : `Rated ${rating}`),
      agency,
      watch && `On ${watch} watch.`,
    ];
  }
  if (kind === "override") {
    const scope = `${instrument ?? "All instruments"}${expires ? `, until ${show.date(expires)}` : ""}. `;
    return [mark("accent", "square", `Override to ${stageName(event.stage)}`), author, [scope, event.reason]];
  }
  const days = event.days_past_due;
  return [
    mark("warn", "square", show.capital(kind)),
    instrument,
    [days != null && `${show.count(days, "day")}. `, event.reason],
  ];
}

/** One click on a name with several alarms writes a review for each. */
const isSameAction = (a, b) => a && b && ["time", "author", "action", "comment"].every((key) => a[key] === b[key]);

export function historyItems(entries) {
  if (!entries.length) return h("li.empty", "Nothing has happened yet.");
  return entries
    .filter((entry, i) => !isSameAction(entry.review, entries[i - 1]?.review))
    .map(({ time, alert, review, stage, credit_event: event }) => {
      const [title, by, text] = alert
        ? [alertMark(alert), alert.tenor, alert.explanation]
        : review
          ? ofReview(review)
          : stage
            ? ofStage(stage)
            : ofCreditEvent(event);
      return h(
        "li",
        h(".line", title, h("span.muted.clip", { title: by }, by), h("time", show.moment(time))),
        h("p", text),
      );
    });
}
