// The chosen asset's quotes against its inventory: asks above mid and bids below it.

import { Chart } from "../chart.js";
import { find, show } from "../dom.js";
import { curves } from "../feeds.js";
import { brief, figure } from "../format.js";
import { name } from "../parts.js";
import { onChoice } from "./choice.js";

const SIDES = {
  ask: { sign: 1, shades: ["#f2b04e", "#e07b14", "#b04a12"] },
  bid: { sign: -1, shades: ["#7cc0f2", "#2f7de1", "#4a4fc4"] },
};

const chart = new Chart(find("#curves figure"), {
  height: 250,
  xLabel: "Position, with other assets flat",
  format: (value) => figure(value, 4),
});

/** The smallest, a middle and the largest size: more lines could not be told apart. */
function linesOf(side, all) {
  const { sign, shades } = SIDES[side];
  const own = all.filter((curve) => curve.side === side);
  const picked = new Set([own[0], own[Math.floor((own.length - 1) / 2)], own.at(-1)]);
  return [...picked].map((curve, rank) => ({
    label: `${side} ${brief(curve.size)}`,
    colour: shades[rank],
    values: curve.delta.map((delta) => (delta === null ? null : sign * delta)),
  }));
}

onChoice(({ asset }) => {
  if (!asset || asset.takes_rfqs) return;
  show(find("#curves figcaption"), name(asset.id), " is a hedge instrument, and takes no RFQs.");
});

curves.onChange((drawn) => {
  const caption = drawn && [
    name(drawn.asset),
    ": price less mid, by size. A line ends at a limit.",
  ];
  show(find("#curves figcaption"), caption);
  if (!drawn) return chart.clear();
  chart.draw(
    drawn.inventory,
    Object.keys(SIDES).flatMap((side) => linesOf(side, drawn.curves)),
  );
});
