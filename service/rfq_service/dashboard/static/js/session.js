// The API key and the form that asks for it. The key lives in this tab's session storage.

import { find } from "./dom.js";

const KEY = "rfq-quoter.key";
const REFUSAL = "rfq-quoter.refusal";
const form = find("#sign-in");

export const currentKey = () => sessionStorage.getItem(KEY);
export const isSigningIn = () => !form.hidden;

/** Reloads where there was a key, so that nothing read with it stays in the page. */
export function signOut(refusal) {
  if (currentKey() || !find("main").hidden) {
    sessionStorage.removeItem(KEY);
    sessionStorage.setItem(REFUSAL, refusal ?? "");
    location.reload();
    return;
  }
  form.querySelector(".error").textContent = sessionStorage.getItem(REFUSAL);
  sessionStorage.removeItem(REFUSAL);
  form.hidden = false;
  form.elements.key.focus();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const key = form.elements.key.value.trim();
  if (!/^[!-~]+$/.test(key)) {
    form.querySelector(".error").textContent = "A key is ASCII characters with no space.";
    return;
  }
  sessionStorage.setItem(KEY, key);
  location.reload();
});
