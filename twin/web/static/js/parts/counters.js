// The service's counters in plain words. The keys are those of /metrics.

import { h } from "../dom.js";
import { number, words } from "../format.js";

/** By key: the name, and what is counted. The page keeps this order. */
const COUNTERS = {
  // The service
  journalled: ["Samples stored", "They arrived, and were written to disk."],
  shifted: ["Slightly late samples", "They were used, and the results were worked out again."],
  reworked: ["Very late samples", "They came after the allowed delay, but were still used."],
  too_late: ["Samples too late to use", "The twin goes back one day at most."],
  doubted: ["Samples out of their time", "Data replaced them, or their clock was set back."],
  // A source
  samples: ["Samples received", "This source has passed them on since the service started."],
  keep_alives: ["Unchanged values confirmed", "The source showed that a steady value still holds."],
  refilled: ["Samples fetched from history", "They fill the time without a connection."],
  connects: ["Connections made", "The first connection counts too."],
  disconnects: ["Connections lost", "The twin connects again by itself."],
  gaps: ["Gaps in the data", "Samples may be missing. The gaps are listed below."],
  uncertain: ["Values marked uncertain", "The source doubts them, so they are not used."],
  bad: ["Values marked bad", "The source rejects them, so they are not used."],
  implausible_time: ["Impossible time stamps", "Check the controller’s clock."],
  frozen_time: ["Time stamps that stood still", "The twin gave these values a time itself."],
  resubscribed: ["Subscriptions renewed", "A tag was no longer sent, so the twin asked again."],
  overflows: ["Overflows at the server", "Its queue was full, so it dropped values."],
  sequence_gaps: ["Breaks in the message numbers", "Sparkplug messages may have been lost."],
  rebirth_requests: ["Requests for all values", "The twin asked a Sparkplug node to start anew."],
  other_topics: ["Messages on other topics", "No tag uses these topics, so they are ignored."],
  malformed: ["Unreadable messages", "They were discarded."],
  oversized: ["Messages that are too large", "They were discarded."],
  too_deep: ["Messages nested too deeply", "Their JSON has too many levels. They were discarded."],
  not_finite: ["Values that are NaN or infinite", "They were discarded."],
  text_in_number: ["Text in place of a number", "These values were discarded."],
  empty: ["Messages without a value", "They were discarded."],
  unknown_age: ["Values of unknown age", "They had no time and may be old, so they were discarded."],
  list_changed: ["Values from a list that changed", "Their place is unsure, so they were discarded."],
  // InfluxDB
  points_waiting: ["Points waiting", "The twin keeps them until InfluxDB takes them."],
  points_written: ["Points written", "InfluxDB has stored them."],
  points_refused: ["Points refused", "They are not sent again. The reasons are listed below."],
};

/** Rows for `facts`. A counter that is not known here comes last, under its key. */
export function counters(counts) {
  const keys = new Set([...Object.keys(COUNTERS), ...Object.keys(counts)]);
  const row = (key) => {
    const [name, meaning] = COUNTERS[key] ?? [words(key)];
    return [[name, meaning && h("small.counted", meaning)], number(counts[key])];
  };
  return [...keys].filter((key) => key in counts).map(row);
}
