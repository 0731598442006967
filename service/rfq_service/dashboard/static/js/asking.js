// A form whose answer is shown under it, and never beside inputs that did not make it.

import { show } from "./dom.js";
import { detail } from "./parts.js";

/** `ask` gives what to show. Returns a function that clears it, and drops an answer on its way. */
export function answerOnSubmit(form, result, ask) {
  let turn = 0;
  const forget = () => {
    turn += 1;
    show(result);
  };
  form.addEventListener("input", forget);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    forget();
    const own = turn;
    const view = await ask().catch((error) =>
      detail("error", error.message.replace(/rfqs\[\d\]\./g, "")),
    );
    if (own === turn) show(result, view);
  });
  return forget;
}
