// Who changed what, on every desk.

import { find, show } from "../dom.js";
import { audit } from "../feeds.js";
import { code, name, remark, row, table, time } from "../parts.js";

const HEADINGS = ["When", "Who", "Did", "Desk", "Asset or model"];

function entryRows({ at, actor, action, desk, asset, version, reason }) {
  const target = asset ? name(asset) : version && code(version);
  return [row(time(at), actor, action, name(desk), target), remark("quiet", reason)];
}

audit.onChange((trail) => {
  const content = trail && table(HEADINGS, trail.entries.map(entryRows), "No change yet.");
  show(find("#audit .content"), content);
});
