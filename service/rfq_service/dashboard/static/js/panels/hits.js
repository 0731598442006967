// How often the chosen desk's quotes trade, against how often its model said they would.

import { Chart, COLOURS } from "../chart.js";
import { find, show } from "../dom.js";
import { health } from "../feeds.js";
import { figure, percent } from "../format.js";
import { badge, detail, quiet, row, table, unknownWithoutRedis } from "../parts.js";
import { onChoice } from "./choice.js";

const HEADINGS = ["Last", "Outcomes", "Realised", "Predicted", ""];
const SLOT_SECONDS = 600;
const FEWEST_SLOTS = 7;
const MOST_SLOTS = 145;

const chart = new Chart(find("#hits figure"), {
  height: 165,
  format: percent,
  tickFormat: (share) => `${figure(100 * share)}%`,
});

function windowRow(label, { outcomes, realised, predicted, warning }) {
  const verdict = warning
    ? badge("warn", "drifting")
    : outcomes > 0 && badge("good", "within chance");
  return row(label, figure(outcomes), percent(realised), percent(predicted), verdict);
}

/** Slots with no outcome are gaps, so that no line crosses the night. */
function drawSeries(series, hourAgo) {
  const slotOf = (stamp) => Math.floor(Date.parse(stamp) / 1000 / SLOT_SECONDS);
  const bySlot = new Map(series.map((each) => [slotOf(each.start), each]));
  const last = slotOf(hourAgo) + 3600 / SLOT_SECONDS;
  const length = Math.min(MOST_SLOTS, Math.max(FEWEST_SLOTS, last - slotOf(series[0].start) + 1));
  const slots = Array.from({ length }, (_, index) => last - length + 1 + index);
  const values = (field) => slots.map((slot) => bySlot.get(slot)?.[field] ?? null);
  chart.draw(
    slots.map((slot) => slot * SLOT_SECONDS),
    [
      { label: "realised", colour: COLOURS.blue, values: values("realised") },
      { label: "predicted", colour: COLOURS.grey, dash: [5, 4], values: values("predicted") },
    ],
  );
}

function summary(ratio, learns) {
  const mend = learns ? "This desk learns at each recompute." : "Calibrate this desk again.";
  const advice = `The gap is more than chance explains. ${mend}`;
  return [
    table(HEADINGS, [windowRow("hour", ratio.hour), windowRow("day", ratio.day)]),
    ratio.warning && detail("caution", advice),
  ];
}

onChoice(({ desk }) => {
  const { hit_ratios: ratios } = health.data;
  const ratio = ratios?.find((each) => each.desk === desk?.name);
  if (ratio?.series.length) {
    show(find("#hits .content"), summary(ratio, desk.learns));
    drawSeries(ratio.series, ratio.hour.start);
    return;
  }
  const none = "No outcome was reported in the last day. POST /quotes/{id}/outcome reports one.";
  show(find("#hits .content"), ratios ? quiet(none) : unknownWithoutRedis());
  chart.clear();
});
