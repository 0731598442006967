// A form that prices both sides of an RFQ through /preview, which leaves no trace.

import { post } from "../api.js";
import { find, show } from "../dom.js";
import { clock, figure, percent, words } from "../format.js";
import { badge, code, detail, quiet, row, strong, table } from "../parts.js";
import { chosen, onChoice } from "./choice.js";

// Commas are left out on purpose: 1,500 is two different numbers in London and in Paris.
const POSITION = /^(.*?)[\s=:]+([-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)$/i;
const PARTS = ["margin", "size", "inventory", "residual"];

const form = find("#try form");
const result = find("#try .content");
const { size, position, mid, others, adjustment } = form.elements;
let turn = 0;
let shownFor = {};

function readInventory(asset) {
  const inventory = new Map([[asset, position.valueAsNumber]]);
  const lines = others.value.split("\n").map((line) => line.trim());
  for (const line of lines.filter(Boolean)) {
    const [, other, quantity] = POSITION.exec(line) ?? [];
    if (!other) throw new Error(`Write "${line}" as an asset and a plain number: BOND2 -25000`);
    if (inventory.has(other)) throw new Error(`${other} has two positions.`);
    inventory.set(other, Number(quantity));
  }
  return Object.fromEntries(inventory);
}

function readRequest() {
  const { desk, asset, tier, t } = chosen();
  const rfq = { asset: asset.id, size: size.valueAsNumber };
  if (mid.value) rfq.mid = mid.valueAsNumber;
  const rfqs = ["bid", "ask"].map((side) => ({ ...rfq, side }));
  const inventory = readInventory(asset.id);
  return { desk: desk.name, inventory, tier, t, adjustment: adjustment.value, rfqs };
}

function answerView(quotes) {
  const line = (label, read) => row(quiet(label), ...quotes.map(read));
  const price = (quote) =>
    quote.status === "quoted" ? strong(String(quote.price)) : badge("bad", words(quote.reason));
  const eta = ({ eta }) => eta && `${figure(eta.shift)} ± ${figure(eta.stderr, 1)}`;
  const rows = [
    line("Price", price),
    line("Fill chance", (quote) => percent(quote.fill_probability)),
    line("From mid", (quote) => figure(quote.delta, 4)),
    PARTS.map((part) => line(`\u2003${part}`, (quote) => figure(quote.breakdown?.[part], 4))),
    quotes.some(eta) && line("η shift", eta),
  ];
  const fallback = quotes.find((quote) => quote.fallback)?.fallback;
  const [{ indicative, breach, model_version: version }] = quotes;
  return [
    table(["", "Bid", "Ask"], rows),
    breach && detail("error", `The book is at ${figure(breach.use)} times its ${words(breach.limit)}.`),
    fallback && detail("caution", `riccati was used instead: ${words(fallback.reason)}.`),
    detail("quiet", `At ${clock(new Date())}, from `, code(version), indicative && ". Indicative."),
  ];
}

/** A price must never stand beside inputs that did not make it. */
function forget() {
  turn += 1;
  show(result);
}

form.addEventListener("input", forget);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  forget();
  const own = turn;
  let view;
  try {
    view = answerView((await post("preview", readRequest())).quotes);
  } catch (error) {
    view = detail("error", error.message.replace(/rfqs\[\d\]\./g, ""));
  }
  if (own === turn) show(result, view);
});

onChoice(({ desk, asset, tier, t }) => {
  const now = { subject: JSON.stringify([desk?.name, asset?.id]), desk: desk?.name, tier, t };
  for (const control of form.elements) control.disabled = !asset;
  if (JSON.stringify(now) === JSON.stringify(shownFor)) return;
  if (now.desk !== shownFor.desk) others.value = "";
  if (now.subject !== shownFor.subject) {
    [size.value, position.value, mid.value] = [asset?.typical_size ?? "", 0, ""];
    mid.placeholder = asset?.mid ?? "";
  }
  shownFor = now;
  forget();
});
