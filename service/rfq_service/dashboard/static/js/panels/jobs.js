// The latest solves, with their progress and errors.

import { find, show } from "../dom.js";
import { health } from "../feeds.js";
import { figure, secondsBetween } from "../format.js";
import {
  code,
  detail,
  jobStatus,
  name,
  remark,
  row,
  table,
  time,
  unknownWithoutRedis,
} from "../parts.js";

const HEADINGS = ["Asked", "Desk", "By", "Status", "Took", "Model"];

function jobRows(job, now) {
  const seconds =
    job.started_at && Math.max(0, secondsBetween(job.started_at, job.finished_at ?? now));
  return [
    row(
      time(job.requested_at),
      name(job.desk),
      job.actor,
      [
        jobStatus(job),
        job.status === "running" && detail("quiet", job.stage),
        job.attempts > 1 && detail("caution", `attempt ${job.attempts}`),
      ],
      job.started_at && `${figure(seconds, 2)}\u00a0s`,
      job.model_version && code(job.model_version),
    ),
    remark("error", job.error),
    remark(job.status === "held" ? "caution" : "quiet", job.note),
  ];
}

health.onChange((report) => {
  if (!report) return;
  const rows = report.jobs?.map((job) => jobRows(job, report.time));
  show(find("#jobs .content"), rows ? table(HEADINGS, rows, "No job yet.") : unknownWithoutRedis());
});
