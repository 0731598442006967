// The chosen desk's latest quotes, and what came of each.

import { element, find, show } from "../dom.js";
import { quotes } from "../feeds.js";
import { figure, percent, words } from "../format.js";
import { badge, name, quiet, row, table, time } from "../parts.js";
import { onChoice } from "./choice.js";

const HEADINGS = ["When", "Asset", "Side", "Size", "Mid", "Price", "Chance", "Outcome", "Quote id"];
const SHOWN = 15;
const DETAILS = { size_done: "size", price_done: "at", cover: "cover", later_mid: "later mid" };
const WHOLE = { portfolio: "a list", hedge: "a hedge" };

const price = (value) => figure(value, 8);

function result({ quote, outcome }) {
  if (quote.reason) return badge("warn", words(quote.reason));
  if (quote.status === "advised") return quiet("advice");
  if (!outcome) return quiet("not reported");
  const miss = { true: "traded away", false: "not traded" }[outcome.traded_away] ?? "missed";
  const known = Object.entries(DETAILS).filter(([key]) => outcome[key] != null);
  return [
    outcome.traded ? badge("good", "traded") : badge("", miss),
    quiet(` ${known.map(([key, label]) => `${label} ${price(outcome[key])}`).join(", ")}`),
  ];
}

function quoteRow(entry) {
  const { asset, side, size, mid, price: given, fill_probability: chance } = entry.quote;
  const id = element("code", { class: "quiet" }, entry.quote.quote_id);
  const cells = [WHOLE[entry.route] ?? name(asset), side, price(size), price(mid), price(given), percent(chance)];
  return row(time(entry.time), ...cells, result(entry), id);
}

onChoice(({ desk }) => quotes.follow(desk ? { desk: desk.name, limit: SHOWN } : null));

quotes.onChange((list) => {
  const content = list && table(HEADINGS, list.quotes.map(quoteRow), "No recent quote.");
  show(find("#quotes .content"), content);
});
