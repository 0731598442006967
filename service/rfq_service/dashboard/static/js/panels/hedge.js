// A form that asks what to trade against a book, through /preview/hedge, which leaves no trace.

import { post } from "../api.js";
import { find, show } from "../dom.js";
import { assets } from "../feeds.js";
import { clock, figure, words } from "../format.js";
import { badge, breachNote, code, detail, name, quiet, row, strong, table } from "../parts.js";
import { readPositions } from "../positions.js";
import { chosen, onChoice } from "./choice.js";

const HEADINGS = ["Instrument", "Trade", "Units a day, now", "Cost"];

const form = find("#hedge form");
const result = find("#hedge .content");
let turn = 0;
let shownFor = {};

function hedgeRow({ asset, rate, quantity, cost }) {
  const trade = `${quantity > 0 ? "Buy" : "Sell"} ${figure(Math.abs(quantity), 4)}`;
  return row(name(asset), quantity ? strong(trade) : quiet("none"), figure(rate), figure(cost));
}

function answerView(answer) {
  if (answer.reason) {
    const cause = answer.asset && [" ", name(answer.asset), " is part of this hedge."];
    return [badge("bad", words(answer.reason)), cause, breachNote(answer.breach)];
  }
  const [before, after] = [answer.risk_before, answer.risk_after].map((q) => figure(Math.sqrt(q)));
  return [
    table(HEADINGS, answer.hedges.map(hedgeRow)),
    detail("", `The book's daily deviation goes from ${before} to ${after}.`),
    breachNote(answer.breach),
    detail("quiet", `At ${clock(new Date())}, from `, code(answer.model_version)),
  ];
}

/** Advice must never stand beside a book that it was not given for. */
function forget() {
  turn += 1;
  show(result);
}

form.addEventListener("input", forget);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  forget();
  const [own, { desk, t }] = [turn, chosen()];
  let view;
  try {
    const inventory = readPositions(form.elements.book.value);
    view = answerView(await post("preview/hedge", { desk: desk.name, inventory, t }));
  } catch (error) {
    view = detail("error", error.message);
  }
  if (own === turn) show(result, view);
});

onChoice(({ desk, t }) => {
  find("#hedge").hidden = !assets.data?.assets.some((asset) => asset.hedge);
  if (desk?.name !== shownFor.desk) form.reset();
  if (desk?.name !== shownFor.desk || t !== shownFor.t) forget();
  shownFor = { desk: desk?.name, t };
});
