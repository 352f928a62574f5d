// A name's charts, drawn by uPlot: spread, intensity, the detector's statistic, and the term structure.

import { Component, component, h, redraw, rem } from "./dom.js";
import * as show from "./format.js";
import { isWithdrawal } from "./live.js";

const FIELDS = ["seconds", "spread_bp", "intensity", "baseline", "statistic", "threshold", "downgrade_probability"];
const TONES = { main: "accent", guide: "muted", limit: "bad" };
const DASHES = { guide: [2, 3], limit: [6, 4] };

const asPercent = (value) => `${show.brief(100 * value)}%`;
const seconds = (event) => show.instant(event.time) / 1000;

/** A canvas cannot read the style sheet's variables, so each is looked up. */
function colour(name) {
  const probe = document.body.appendChild(document.createElement("span"));
  probe.style.color = `var(--${name})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

/** Props: title, heightRem, data (x, then each line), tones, format; and perhaps log, zero, labelled, steps, marks. */
class Plot extends Component {
  componentDidMount() {
    this.componentDidUpdate({});
  }

  componentDidUpdate(before) {
    const { data, log, tones } = this.props;
    const look = [log, tones, this.box.clientWidth, colour("panel")].join();
    if (look !== this.look) {
      this.look = look;
      this.plot?.destroy();
      this.plot = new uPlot(this.options(), data, this.box);
    } else if (data !== before.data) this.plot.setData(data);
  }

  componentWillUnmount() {
    this.plot?.destroy();
  }

  options() {
    const { heightRem, tones, format, log, zero, labelled, steps, onCursor } = this.props;
    const unit = rem();
    const font = `${0.83 * unit}px ${getComputedStyle(document.body).fontFamily}`;
    const axis = { font, stroke: colour("muted"), ticks: { show: false }, grid: { stroke: colour("rule"), width: 1 } };
    const line = (tone) => ({
      stroke: colour(TONES[tone]),
      dash: DASHES[tone],
      width: 1.5,
      spanGaps: true,
      paths: steps ? uPlot.paths.stepped({ align: -1 }) : undefined,
      points: { show: (plot) => plot.data[0].length === 1 },
    });
    const years = steps && { values: (_, ticks) => ticks.map((tick) => `${tick}y`) };
    const dates = !steps && {
      space: 6 * unit,
      values: (_, ticks, __, ___, step) => ticks.map((tick) => tickText(tick, step)),
    };
    return {
      width: this.box.clientWidth,
      height: heightRem * unit,
      padding: [(this.props.marks?.named ? 1.6 : 0.6) * unit, 1.2 * unit, labelled ? 0 : 0.5 * unit, 0],
      tzDate: (at) => uPlot.tzDate(new Date(1000 * at), "Etc/UTC"),
      legend: { show: false },
      cursor: { show: !steps, y: false, drag: { x: false }, sync: { key: "time" } },
      scales: {
        x: { time: !steps },
        y: log
          ? { distr: 3, range: (_, low, high) => [low / 1.1, high * 1.1] }
          : { range: (_, low, high) => uPlot.rangeNum(zero ? 0 : low, high, 0.1, true) },
      },
      axes: [
        { ...axis, ...years, ...dates, show: Boolean(labelled), size: 2 * unit, grid: { show: false } },
        {
          ...axis,
          size: 4 * unit,
          space: 1.9 * unit,
          values: (_, ticks) => ticks.map((tick) => (tick == null ? "" : format(tick))),
          ...(log && { splits: logTicks, filter: (_, ticks) => ticks }),
        },
      ],
      series: [{}, ...tones.map(line)],
      hooks: {
        drawAxes: [(plot) => this.props.marks && drawMarks(plot, this.props.marks)],
        setCursor: [(plot) => onCursor?.(plot.cursor.idx)],
      },
    };
  }

  render({ title }) {
    return h(".chart", { role: "img", "aria-label": title, ref: (box) => (this.box = box ?? this.box) });
  }
}

function tickText(at, step) {
  const [day, month, year] = show.date(1000 * at).split(" ");
  if (step >= 360 * 86_400) return year;
  return step >= 28 * 86_400 ? `${month} ${year}` : at % 86_400 ? show.clock(1000 * at) : `${day} ${month}`;
}

/** Round values, as many to a power of ten as the range has room for. */
function logTicks(_, __, low, high) {
  const decades = Math.log10(high / low);
  const steps = decades > 2.2 ? [1] : decades > 1.4 ? [1, 3] : decades > 0.7 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 6, 8];
  const powers = Array.from({ length: Math.ceil(decades) + 2 }, (_, i) => 10 ** (Math.floor(Math.log10(low)) + i));
  return powers.flatMap((power) => steps.map((step) => step * power)).filter((tick) => low <= tick && tick <= high);
}

/** A band for each alarm, and a vertical line for each alert and rating action. */
function drawMarks(plot, { bands, flags, named }) {
  const { ctx, bbox } = plot;
  const x = (at) => plot.valToPos(at, "x", true);
  const unit = rem() * devicePixelRatio;
  const colours = { bad: colour("bad"), rating: colour("rating") };
  ctx.save();
  Object.assign(ctx, { fillStyle: colours.bad, globalAlpha: 0.08, textAlign: "left", textBaseline: "bottom" });
  for (const [from, to] of bands) ctx.fillRect(x(from), bbox.top, Math.max(1, x(to) - x(from)), bbox.height);
  ctx.font = `600 ${0.83 * unit}px ${getComputedStyle(document.body).fontFamily}`;
  let labelledTo = -Infinity;
  for (const { at, tone, text } of flags) {
    Object.assign(ctx, { fillStyle: colours[tone], globalAlpha: 0.45 });
    ctx.fillRect(x(at), bbox.top, devicePixelRatio, bbox.height);
    const { width } = ctx.measureText(text);
    const left = Math.min(x(at) - 0.4 * unit, ctx.canvas.width - width);
    if (!named || left < labelledTo) continue;
    ctx.globalAlpha = 1;
    ctx.fillText(text, left, bbox.top - 0.2 * unit);
    labelledTo = left + width + 0.4 * unit;
  }
  ctx.restore();
}

function bandsOf(alerts, standing, from, to) {
  const ends = new Map(
    alerts.filter((alert) => alert.kind === "cleared").map((alert) => [alert.episode, seconds(alert)]),
  );
  const starts = alerts.filter((alert) => alert.kind === "raised").reverse();
  return starts
    .map((alert, i) => {
      const end = ends.get(alert.episode) ?? (alert.episode === standing ? to : from);
      return [Math.max(from, seconds(alert)), Math.min(to, starts[i + 1] ? seconds(starts[i + 1]) : to, end)];
    })
    .filter(([start, end]) => start < end);
}

function flagsOf(alerts, ratings, from, to) {
  const texts = { raised: "▲ Alarm", worsened: "▲" };
  return [
    ...alerts
      .filter((alert) => alert.kind in texts)
      .map((alert) => ({ at: seconds(alert), tone: "bad", text: texts[alert.kind] })),
    ...ratings.map((event) => ({ at: seconds(event), tone: "rating", text: `◆ ${event.rating}` })),
  ]
    .filter(({ at }) => from <= at && at <= to)
    .sort((a, b) => a.at - b.at);
}

/** The data of the charts over time, from `/chart`. Work it out once for each change, since the charts compare it. */
export function chartData({ points, peers_bp: peers }, { days, alerts, ratings, standing }) {
  const first = points.findIndex(([at]) => at >= points.at(-1)[0] - days * 86_400);
  const columns = Object.fromEntries(FIELDS.map((field, i) => [field, points.slice(first).map((point) => point[i])]));
  const [from, to] = [columns.seconds[0], columns.seconds.at(-1)];
  const real = alerts.filter((alert) => !isWithdrawal(alert));
  const table = (...lines) => [columns.seconds, ...lines];
  return {
    marks: { bands: bandsOf(real, standing, from, to), flags: flagsOf(real, ratings, from, to) },
    spread: table(columns.spread_bp, ...(peers.length ? [peers.slice(first)] : [])),
    intensity: table(columns.intensity, columns.baseline),
    probability: columns.downgrade_probability.some((value) => value != null) && table(columns.downgrade_probability),
    statistic: table(columns.statistic, columns.threshold),
  };
}

/** The x axis and the cursor are shared. With the pointer away, the readings are the latest. */
export function timePlots() {
  let cursor = null;

  function onCursor(index) {
    if (index === cursor) return;
    cursor = index;
    redraw();
  }

  return function draw({ marks, spread, intensity, probability, statistic }, log) {
    if (!spread[0].length) return h("p.empty", "No quotes to draw.");
    const index = Math.min(cursor ?? Infinity, spread[0].length - 1);
    const plot = (data, lines, text, { aside, ...options }) => [
      h(
        ".readings",
        lines
          .slice(0, data.length - 1)
          .map(([tone, label], i) => h(`span.reading.${tone}`, label, h("b", text(data[i + 1][index])))),
        aside,
      ),
      component(Plot, {
        data,
        tones: lines.slice(0, data.length - 1).map(([tone]) => tone),
        marks,
        onCursor,
        ...options,
      }),
    ];
    return h(
      ".plots",
      plot(
        spread,
        [
          ["main", "Spread"],
          ["guide", "Peers"],
        ],
        (bp) => `${show.spread(bp)} bp`,
        {
          title: "Spread in basis points",
          aside: h("time", show.moment(1000 * spread[0][index])),
          marks: { ...marks, named: true },
          heightRem: 13,
          format: show.brief,
          log,
        },
      ),
      plot(
        intensity,
        [
          ["main", "Intensity"],
          ["guide", "Baseline"],
        ],
        show.finePercent,
        {
          title: "Default intensity and its baseline",
          heightRem: 6.5,
          format: asPercent,
          log,
        },
      ),
      probability &&
        plot(probability, [["main", "Downgrade within a year"]], show.percent, {
          title: "The probability of a downgrade",
          heightRem: 5,
          format: asPercent,
          zero: true,
        }),
      plot(
        statistic,
        [
          ["main", "Statistic"],
          ["limit", "Threshold"],
        ],
        show.hundredths,
        {
          title: "The detector's statistic against its threshold",
          heightRem: 7.5,
          format: show.brief,
          zero: true,
          labelled: true,
        },
      ),
    );
  };
}

/** The intensity is flat from one point to the next, so it is drawn as steps. */
export function termPlot(terms) {
  const data = [[0, ...terms.map((term) => term.years)], [terms[0], ...terms].map((term) => term.intensity)];
  const look = { heightRem: 7.5, tones: ["main"], format: asPercent, steps: true, zero: true, labelled: true };
  return component(Plot, { title: "Forward intensity by maturity", data, ...look });
}
