// The dialog that stands between a button and a change.

import { find, show } from "./dom.js";
import { refreshAll } from "./feeds.js";

const DONE_SECONDS = 5;
const dialog = find("#confirm");
const form = dialog.querySelector("form");
const { reason, cancel, proceed } = form.elements;
let asked, doneTimer;

/** Asks `question`, and only if the user agrees calls `send(reason)`. */
export function confirmChange(change) {
  if (proceed.disabled) return;
  asked = change;
  show(form.querySelector("h2"), change.question);
  show(form.querySelector(".effect"), change.effect);
  show(form.querySelector(".error"));
  show(proceed, change.verb);
  proceed.className = change.dangerous ? "primary danger" : "primary";
  reason.value = "";
  reason.parentElement.hidden = change.takesReason === false;
  dialog.showModal();
}

function announce(text) {
  show(find("#done"), text);
  clearTimeout(doneTimer);
  doneTimer = setTimeout(() => show(find("#done")), 1000 * DONE_SECONDS);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  proceed.disabled = cancel.disabled = true;
  try {
    await asked.send(reason.value.trim() || undefined);
    dialog.close();
    announce(asked.done);
  } catch (error) {
    const doubt = error.status === null && " The change may still have been made.";
    show(form.querySelector(".error"), error.message, doubt);
    // Escape may have closed it meanwhile, and a failed halt must not pass unseen.
    if (!dialog.open) dialog.showModal();
  } finally {
    proceed.disabled = cancel.disabled = false;
    refreshAll();
  }
});

cancel.addEventListener("click", () => dialog.close());
