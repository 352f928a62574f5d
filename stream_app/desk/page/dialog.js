// The dialog in which an analyst confirms an action.

import { h, render, toast } from "./dom.js";
import { live } from "./live.js";

const RETRY_MS = 1_000;

export const field = (label, control) => h("label", h("span", label), control);
export const note = (label, required) =>
  field(label, h("textarea", { name: "note", rows: 3, maxlength: 4000, required }));
export const noteOf = (form) => form?.get("note").trim() || undefined;
export const options = (name, pairs) =>
  h(
    "select",
    { name },
    pairs.map(([value, text]) => h("option", { value }, text)),
  );

export function whyOff() {
  return live.identity.role === "analyst" ? live.summary.actions_off : "You are signed in as a reader.";
}

export const actionButton = (text, onClick, kind) =>
  h("button", { key: text, class: kind, disabled: Boolean(whyOff()), onClick }, text);

/**
 * `send` gets the form's data, and its refusal is shown in the dialog. `preview`, if given, gets them too, at first
 * and after each change, and gives what to show under the fields.
 */
export function ask({ verb, subject, help, fields, send, preview }) {
  const holder = document.body.appendChild(document.createElement("div"));
  const state = { problem: null, sending: false, preview: null, turn: 0 };
  const dialog = () => holder.firstChild;
  const data = () => new FormData(holder.querySelector("form"));

  async function onSubmit(event) {
    event.preventDefault();
    draw({ sending: true, problem: null });
    try {
      const answer = await send(data());
      dialog().close();
      toast(answer.step === "proposed" ? "Proposed. A second analyst has to approve it." : "Recorded.");
    } catch (error) {
      draw({ sending: false, problem: error.message });
    }
  }

  async function onChange(event) {
    if (!preview || event?.target.name === "note") return;
    const turn = ++state.turn;
    const shown = await preview(data()).catch((error) => {
      const passing = !error.status || error.status === 503; // As while the view is being rebuilt.
      if (passing) setTimeout(() => turn === state.turn && holder.isConnected && onChange(), RETRY_MS);
      return h("p.bad", error.message);
    });
    if (turn === state.turn) draw({ preview: shown });
  }

  function draw(changes) {
    Object.assign(state, changes);
    const cancel = h("button", { type: "button", onClick: () => dialog().close() }, "Cancel");
    const form = h(
      "form",
      { onSubmit, onChange },
      h("h2", `${verb}: ${subject}`),
      h("p.muted", help),
      fields,
      preview && h(".preview", { role: "status" }, state.preview ?? h("span.muted", "Working out the effect…")),
      h("p.bad", { role: "alert" }, state.problem),
      h("footer", cancel, h("button.primary", { disabled: state.sending }, verb)),
    );
    render(h("dialog", { "aria-label": verb, onClose: () => holder.remove() }, form), holder);
  }

  draw();
  dialog().showModal();
  onChange();
}
