// A name's charts: spread, intensity and the detector's statistic over time, and the term structure.

import { chart, frameOf, timeTicks } from "./chart.js";
import { h, patch } from "./dom.js";
import * as show from "./format.js";

const asPercent = (value) => `${show.brief(100 * value)}%`;
const reading = (tone, label, value) => h(`span.reading.${tone}`, label, h("b", value));

/** The x axis and the cursor are shared. With the pointer away, the readings are the latest. */
export function timePlots() {
  const element = h(".plots", { onpointermove: (event) => point(event.clientX), onpointerleave: () => point(null) });
  let data = null;
  let pointer = null;

  function point(clientX) {
    pointer = clientX == null ? null : clientX - element.getBoundingClientRect().left;
    if (data) draw(data);
  }

  function draw(given) {
    const { points, alerts, ratings, standing } = (data = given);
    if (!points.length) return patch(element, h("p.empty", "No quotes to draw."));
    const frame = frameOf(element.clientWidth, points[0].at, points.at(-1).at);
    const wanted = pointer == null ? frame.to : frame.valueAt(pointer);
    const read = points.reduce((best, next) => (Math.abs(next.at - wanted) < Math.abs(best.at - wanted) ? next : best));
    const line = (tone, field, filled) => ({ tone, filled, points: points.map((each) => [each.at, each[field]]) });
    const flags = flagsOf(alerts, ratings, frame);
    const poles = flags.map((flag) => ({ ...flag, text: null }));
    const shared = {
      bands: bandsOf(alerts, standing, frame),
      ticks: timeTicks(frame),
      cursor: pointer == null ? null : read.at,
    };
    const plot = (readings, options) => [
      h(".readings", readings),
      chart(frame, { ...shared, flags: poles, ...options }),
    ];
    patch(
      element,
      plot([reading("main", "Spread", `${show.spread(read.spread_bp)} bp`), h("time", show.moment(read.at))], {
        title: "Spread in basis points",
        heightRem: 10.5,
        format: show.brief,
        flags,
        lines: [line("main", "spread_bp")],
      }),
      plot(
        [
          reading("main", "Intensity", show.finePercent(read.intensity)),
          reading("guide", "Baseline", show.finePercent(read.baseline)),
        ],
        {
          title: "Default intensity and its baseline",
          heightRem: 7.5,
          format: asPercent,
          lines: [line("guide", "baseline"), line("main", "intensity")],
        },
      ),
      plot(
        [
          reading("main", "Statistic", show.hundredths(read.statistic)),
          reading("limit", "Threshold", show.hundredths(read.threshold)),
        ],
        {
          title: "The detector's statistic against its threshold",
          heightRem: 8.5,
          format: show.brief,
          zero: true,
          labelled: true,
          lines: [line("limit", "threshold"), line("main", "statistic", true)],
        },
      ),
    );
  }

  return { element, draw };
}

function bandsOf(alerts, standing, { from, to }) {
  const ends = new Map(
    alerts.filter((alert) => alert.kind === "cleared").map((alert) => [alert.episode, show.instant(alert.time)]),
  );
  const starts = alerts.filter((alert) => alert.kind === "raised").reverse();
  return starts
    .map((alert, i) => {
      const next = starts[i + 1] ? show.instant(starts[i + 1].time) : to;
      const end = ends.get(alert.episode) ?? (alert.episode === standing ? to : from);
      return [Math.max(from, show.instant(alert.time)), Math.min(to, next, end)];
    })
    .filter(([start, end]) => start < end);
}

function flagsOf(alerts, ratings, { from, to }) {
  const alarms = alerts
    .filter((alert) => alert.kind === "raised")
    .map((alert) => [alert, "bad", "▲ Alarm", alert.explanation]);
  const actions = ratings.map((event) => [
    event,
    "rating",
    `◆ ${event.rating}`,
    `${event.agency ?? "Rating"}: ${event.rating}`,
  ]);
  return [...alarms, ...actions]
    .map(([event, tone, text, title]) => ({ at: show.instant(event.time), tone, text, title }))
    .filter(({ at }) => from <= at && at <= to)
    .sort((a, b) => a.at - b.at);
}

/** The intensity is flat from one point to the next, so it is drawn as steps. */
export function termPlot(width, terms) {
  const frame = frameOf(width, 0, terms.at(-1).years);
  const points = terms.flatMap((term, i) =>
    [terms[i - 1]?.years ?? 0, term.years].map((years) => [years, term.intensity]),
  );
  const every = Math.ceil(frame.to / 6);
  const ticks = Array.from({ length: Math.floor(frame.to / every) + 1 }, (_, i) => [i * every, `${i * every}y`]);
  const lines = [{ tone: "main", points, filled: true }];
  return chart(frame, {
    title: "Forward intensity by maturity",
    heightRem: 7.5,
    lines,
    ticks,
    labelled: true,
    zero: true,
    format: asPercent,
  });
}
