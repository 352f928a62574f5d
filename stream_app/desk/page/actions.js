// The review: buttons, their dialogs, and the calls they make.

import { call } from "./api.js";
import { h, toast } from "./dom.js";
import * as show from "./format.js";
import { live } from "./live.js";

const SNOOZE_HOURS = { "1 hour": 1, "4 hours": 4, "1 day": 24, "1 week": 168 };
const OVERRIDE_DAYS = 90;

const field = (label, control) => h("label", h("span", label), control);
const note = (label, required) => field(label, h("textarea", { name: "note", rows: 3, maxlength: 4000, required }));
const choices = (name, options) =>
  h(
    "select",
    { name },
    options.map(([text, value]) => h("option", { value }, text)),
  );

export function whyOff() {
  return live.identity.role === "analyst" ? live.summary.actions_off : "You are signed in as a reader.";
}

/** A review covers the alarms that were on the screen, never one that was raised since. */
function review(row, action, form, more) {
  const comment = form?.get("note").trim() || undefined;
  return call("reviews", { body: { entity: row.entity, episodes: row.episodes, action, comment, ...more } });
}

export async function acknowledge(row) {
  if (!row?.episodes) return toast("This name has no alarm to acknowledge.");
  if (row.review !== "new") return toast(`This alarm is already ${row.review}.`);
  try {
    await review(row, "acknowledge");
    toast(`Acknowledged: ${row.entity}`);
  } catch (error) {
    toast(error.message, true);
  }
}

function ask(row, verb, help, fields, send) {
  const problem = h("p.bad", { role: "alert" });
  const submit = h("button.primary", verb);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h(
    "form",
    h("h2", `${verb}: ${row.entity}`),
    h("p.muted", help),
    fields,
    problem,
    h("footer", cancel, submit),
  );
  const dialog = h("dialog", { "aria-label": verb, onclose: () => dialog.remove() }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await send(new FormData(form));
      dialog.close();
      toast("Recorded.");
    } catch (error) {
      problem.textContent = error.message;
      submit.disabled = false;
    }
  };
  document.body.append(dialog);
  dialog.showModal();
}

const withNote = (action, verb, help, label, required) => (row) =>
  ask(row, verb, help, note(label, required), (form) => review(row, action, form));

export const comment = withNote(
  "comment",
  "Comment",
  "It goes into the name's history, under your name.",
  "Comment",
  true,
);
const confirm = withNote(
  "confirm",
  "Confirm",
  "You judge the deterioration to be real. This moves no stage by itself.",
  "Comment (optional)",
);
const dismiss = withNote(
  "dismiss",
  "Dismiss",
  "You judge this a false alarm. It drops down the list, and stands until it clears or you re-base.",
  "Reason",
  true,
);
const rebase = withNote(
  "rebase",
  "Re-base",
  "Today's level becomes the baseline of all this name's series, and its alarms clear. This cannot be undone.",
  "Reason",
  true,
);

function snooze(row) {
  const fields = [field("For", choices("hours", Object.entries(SNOOZE_HOURS))), note("Comment (optional)")];
  const until = (form) => new Date(Date.now() + 3_600_000 * form.get("hours")).toISOString();
  const help = "The alarm comes back for review when the time is up. A new alarm is never hidden.";
  ask(row, "Snooze", help, fields, (form) => review(row, "snooze", form, { until: until(form) }));
}

export function override(row, instrument) {
  const today = live.summary.market_time ? show.instant(live.summary.market_time) : Date.now();
  const inDays = (days) => show.isoDate(today + days * show.DAY_MS);
  const fields = [
    field(
      "Stage",
      choices(
        "stage",
        [2, 1, 3].map((stage) => [`Stage ${stage}`, stage]),
      ),
    ),
    field(
      "Until",
      h("input", { type: "date", name: "expires", required: true, min: inDays(1), value: inDays(OVERRIDE_DAYS) }),
    ),
    note("Reason", true),
  ];
  const help = `Sets the stage of ${instrument ?? "all this name's instruments"}, and with it the allowance.`;
  ask(row, "Override stage", help, fields, (form) => {
    const terms = { stage: Number(form.get("stage")), expires: form.get("expires"), reason: form.get("note") };
    return call("overrides", { body: { entity: row.entity, instrument, ...terms } });
  });
}

export function actionBar(row) {
  const off = whyOff();
  const button = (text, act, kind) =>
    h("button", { "data-key": text, class: kind, disabled: Boolean(off), onclick: () => act(row) }, text);
  return h(
    ".actions",
    off && h("span.muted", off),
    row.review === "new" && row.episodes && button("Acknowledge", acknowledge, "primary"),
    row.episodes && [button("Confirm", confirm), button("Dismiss", dismiss), button("Snooze", snooze)],
    button("Comment", comment),
    row.series && button("Re-base", rebase),
    row.ead && button("Override stage", override),
  );
}
