// Who changed what, on every desk.

import { find, show } from "../dom.js";
import { audit } from "../feeds.js";
import { figure } from "../format.js";
import { code, name, remark, row, table, time } from "../parts.js";

const HEADINGS = ["When", "Who", "Did", "Desk", "Asset or model"];

const value = (given) => (typeof given === "number" ? figure(given, 8) : String(given ?? "none"));

function changeRows(changes, count) {
  const lines = changes.map(({ key, before, after }) => `${key}: ${value(before)} → ${value(after)}`);
  if (count > changes.length) lines.push(`and ${count - changes.length} more`);
  return remark("quiet", lines.join("; "));
}

function entryRows({ at, actor, action, desk, asset, version, reason, changes, change_count }) {
  const target = asset ? name(asset) : version && code(version);
  return [
    row(time(at), actor, action, desk ? name(desk) : "every desk", target),
    remark("quiet", reason),
    changes && changeRows(changes, change_count),
  ];
}

audit.onChange((trail) => {
  const content = trail && table(HEADINGS, trail.entries.map(entryRows), "No change yet.");
  show(find("#audit .content"), content);
});
