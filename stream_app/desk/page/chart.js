// Line charts in SVG. Charts with the same `frame` share their x axis.

import { rem, svg } from "./dom.js";
import * as show from "./format.js";

export function frameOf(width, from, to) {
  const unit = rem();
  const [left, right] = [3.6 * unit, width - 1.2 * unit];
  const span = to - from || 1;
  return {
    width,
    unit,
    left,
    right,
    from,
    to,
    x: (value) => (to === from ? (left + right) / 2 : left + ((right - left) * (value - from)) / span),
    valueAt: (x) => from + (span * (x - left)) / (right - left),
  };
}

/** Round values that cover low to high in about `count` steps. */
function steps(low, high, count) {
  const rough = (high - low || Math.abs(high) || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(1, Math.ceil(high / step) - first) + 1 }, (_, i) => (first + i) * step);
}

export function timeTicks({ from, to, left, right, unit }) {
  const most = Math.max(2, (right - left) / (7 * unit));
  const days = (to - from) / show.DAY_MS;
  const ticks = [];
  if (days / most > 14) {
    const every = [1, 2, 3, 6, 12, 24, 60].find((months) => days / 30 / months <= most) ?? 240;
    const start = Date.UTC(new Date(from).getUTCFullYear(), 0);
    for (const at = new Date(start); at <= to; at.setUTCMonth(at.getUTCMonth() + every)) {
      if (at >= from) ticks.push([+at, show.date(+at).slice(2)]);
    }
    return ticks;
  }
  const step = 3_600_000 * [0.25, 1, 3, 6, 12, 24, 48, 168, 336].find((hours) => (24 * days) / hours <= most);
  for (let at = Math.ceil(from / step) * step; at <= to; at += step) {
    ticks.push([at, at % show.DAY_MS ? show.clock(at) : show.date(at).slice(0, -5)]);
  }
  return ticks;
}

/**
 * lines: {tone, points: [[x, y or null]], filled}; bands: [from, to]; flags: {at, tone, text, title};
 * ticks: [x, label]. A chart shows the labels of its ticks only if it is `labelled`.
 */
export function chart(
  frame,
  { title, heightRem, lines, bands = [], flags = [], ticks, labelled, format, zero, cursor },
) {
  const { width, unit, left, right, x } = frame;
  const height = heightRem * unit;
  const [top, bottom] = [(flags.some((flag) => flag.text) ? 1.5 : 0.6) * unit, height - (labelled ? 1.7 : 0.6) * unit];
  const values = lines.flatMap((line) => line.points.map(([, value]) => value)).filter((value) => value != null);
  const levels = steps(
    Math.min(...values, ...(zero ? [0] : [])),
    Math.max(...values),
    Math.max(2, (bottom - top) / (2.6 * unit)),
  );
  const y = (value) => bottom - ((bottom - top) * (value - levels[0])) / (levels.at(-1) - levels[0]);
  const upright = (kind, at) => svg(`line.${kind}`, { x1: x(at), x2: x(at), y1: top, y2: bottom });

  function trace({ tone, points, filled }) {
    const known = points.filter(([, value]) => value != null);
    if (!known.length) return null;
    const move = ([at, value], i) =>
      value == null ? "" : `${points[i - 1]?.[1] == null ? "M" : "L"}${x(at).toFixed(1)} ${y(value).toFixed(1)}`;
    const d = points.map(move).join("");
    const dots = tone === "main" ? [known.find(([at]) => at === cursor) ?? known.at(-1)] : [];
    return svg(
      `g.${tone}`,
      filled && svg("path.area", { d: `${d}V${bottom}H${x(known[0][0])}Z` }),
      svg("path.line", { d }),
      dots.map(([at, value]) => svg("circle", { cx: x(at), cy: y(value), r: 0.22 * unit })),
    );
  }

  let labelledTo = -Infinity;
  function flag({ at, tone, text, title: tip }) {
    const room = text && x(at) > labelledTo;
    if (room) labelledTo = x(at) + 0.55 * unit * (text.length + 1);
    const anchor = x(at) > right - 3 * unit ? "end" : "start";
    const label =
      room &&
      svg(
        "text",
        { x: x(at) + (anchor === "end" ? 0.4 : -0.4) * unit, y: top - 0.4 * unit, "text-anchor": anchor },
        text,
      );
    return svg(`g.flag.${tone}`, svg("title", tip), upright("pole", at), label);
  }

  return svg(
    "svg.chart",
    { width, height, role: "img", "aria-label": title },
    svg(
      "g",
      bands.map(([from, to]) =>
        svg("rect.band", { x: x(from), width: Math.max(1, x(to) - x(from)), y: top, height: bottom - top }),
      ),
    ),
    svg(
      "g",
      levels.map((level) => [
        svg("line.rule", { x1: left, x2: right, y1: y(level), y2: y(level) }),
        svg("text", { x: left - 0.5 * unit, y: y(level) + 0.3 * unit, "text-anchor": "end" }, format(level)),
      ]),
    ),
    svg(
      "g",
      labelled &&
        ticks.map(([at, text]) =>
          svg(
            "text",
            { x: x(at), y: height - 0.4 * unit, "text-anchor": x(at) > right - unit ? "end" : "middle" },
            text,
          ),
        ),
    ),
    svg("g", flags.map(flag)),
    svg("g", lines.map(trace)),
    cursor != null && upright("cursor", cursor),
  );
}
