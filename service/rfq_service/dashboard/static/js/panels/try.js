// A form that prices both sides of an RFQ through /preview, which leaves no trace.

import { post } from "../api.js";
import { answerOnSubmit } from "../asking.js";
import { find } from "../dom.js";
import { clock, figure, percent, words } from "../format.js";
import { badge, breachNote, code, detail, quiet, row, strong, table } from "../parts.js";
import { readPositions } from "../positions.js";
import { chosen, onChoice } from "./choice.js";

const PARTS = ["margin", "size", "inventory", "residual"];

const form = find("#try form");
const result = find("#try .content");
const { size, position, mid, others, adjustment } = form.elements;
let shownFor = {};

function readRequest() {
  const { desk, asset, tier, dealers, t } = chosen();
  const rfq = { asset: asset.id, size: size.valueAsNumber };
  if (mid.value) rfq.mid = mid.valueAsNumber;
  const rfqs = ["bid", "ask"].map((side) => ({ ...rfq, side }));
  const inventory = readPositions(others.value, [[asset.id, position.valueAsNumber]]);
  return { desk: desk.name, inventory, tier, dealers, t, adjustment: adjustment.value, rfqs };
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
    breachNote(breach),
    fallback && detail("caution", `riccati was used instead: ${words(fallback.reason)}.`),
    detail("quiet", `At ${clock(new Date())}, from `, code(version), indicative && ". Indicative."),
  ];
}

const forget = answerOnSubmit(form, result, async () =>
  answerView((await post("preview", readRequest())).quotes),
);

onChoice(({ desk, asset, tier, dealers, t }) => {
  const subject = JSON.stringify([desk?.name, asset?.id]);
  const now = { subject, desk: desk?.name, tier, dealers, t };
  for (const control of form.elements) control.disabled = !asset?.takes_rfqs;
  if (JSON.stringify(now) === JSON.stringify(shownFor)) return;
  if (now.desk !== shownFor.desk) others.value = "";
  if (now.subject !== shownFor.subject) {
    [size.value, position.value, mid.value] = [asset?.typical_size ?? "", 0, ""];
    mid.placeholder = asset?.mid ?? "";
  }
  shownFor = now;
  forget();
});
