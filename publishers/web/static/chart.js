// A level over time, drawn by uPlot.

import { byId, colour, write } from "./dom.js";
import * as format from "./format.js";

const DAY_S = 86400;
const FONT = `11px ${getComputedStyle(document.documentElement).fontFamily}`;
const HOURS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600];
const DAYS = [1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1825, 3650].map((days) => days * DAY_S);

export class Chart {
  #box = byId("chart");
  #plot = null;
  #line = null;
  #colours;

  constructor() {
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(this.#box);
    this.restyle();
  }

  /**
   * `times` are in seconds. `good` has the levels that were live and `doubtful` the others, each
   * with null elsewhere. `reference` is the level against which the line is up or down.
   */
  draw(line) {
    if (line.key !== this.#line?.key) this.clear();
    const zoomed = this.#plot && this.#isZoomed();
    this.#line = line;
    const data = [line.times, line.good, line.doubtful];
    this.#plot ??= new uPlot(this.#options(line.daily), data, this.#box);
    this.#plot.setData(data, !zoomed);
  }

  clear() {
    this.#plot?.destroy();
    this.#plot = this.#line = null;
    write(byId("reading"), "");
  }

  restyle() {
    this.#colours = Object.fromEntries(
      ["up", "down", "soft", "line", "stale"].map((name) => [name, colour(name)]),
    );
    this.#plot?.redraw(false, true);
  }

  #size() {
    return { width: this.#box.clientWidth, height: this.#box.clientHeight };
  }

  #isZoomed() {
    const [{ min, max }, [times]] = [this.#plot.scales.x, this.#plot.data];
    return min > times[0] || max < times.at(-1);
  }

  #options(daily) {
    const trend = () =>
      this.#colours[
        this.#line.good.findLast((it) => it !== null) < this.#line.reference ? "down" : "up"
      ];
    const shade = ({ ctx, bbox }) => {
      const gradient = ctx.createLinearGradient(0, bbox.top, 0, bbox.top + bbox.height);
      gradient.addColorStop(0, trend().replace(")", ", 0.2)"));
      gradient.addColorStop(1, trend().replace(")", ", 0)"));
      return gradient;
    };
    const axis = {
      font: FONT,
      stroke: () => this.#colours.soft,
      ticks: { show: false },
      grid: { stroke: () => this.#colours.line, width: 1 },
    };
    const points = { show: ({ data }) => data[0].length < 3 };
    const levels = (values) => values.map((value) => format.number(value, this.#line.decimals));
    return {
      ...this.#size(),
      padding: [12, 0, 0, 22],
      legend: { show: false },
      cursor: { y: false },
      ...(daily && { tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC") }),
      scales: {
        x: { range: (_, min, max) => (min < max ? [min, max] : [min - 60, max + 60]) },
        y: { range: (_, min, max) => this.#levelRange(min, max) },
      },
      series: [
        {},
        { stroke: trend, fill: shade, fillTo: ({ scales }) => scales.y.min, width: 1.6, points },
        { stroke: () => this.#colours.stale, dash: [4, 4], width: 1.6, points },
      ],
      axes: [
        {
          ...axis,
          size: 30,
          space: 80,
          incrs: daily ? DAYS : HOURS,
          values: (_, times, _axis, _space, step) => times.map((time) => label(time, step)),
        },
        {
          ...axis,
          side: 1,
          space: 36,
          size: (_, texts) => 18 + 6.5 * (texts?.at(-1)?.length ?? 8),
          values: (_, values) => levels(values),
        },
      ],
      hooks: {
        draw: [(plot) => daily || this.#drawReference(plot)],
        setCursor: [(plot) => this.#read(plot.cursor.idx)],
      },
    };
  }

  #levelRange(min, max) {
    const { reference, decimals } = this.#line;
    const [low, high] = [
      Math.min(min ?? reference, reference),
      Math.max(max ?? reference, reference),
    ];
    const margin = Math.max((high - low) * 0.1, 4 * 10 ** -decimals);
    return [low - margin, high + margin];
  }

  #drawReference(plot) {
    const [{ ctx, bbox }, y] = [plot, plot.valToPos(this.#line.reference, "y", true)];
    ctx.save();
    Object.assign(ctx, { strokeStyle: this.#colours.soft, lineWidth: devicePixelRatio });
    ctx.setLineDash([2 * devicePixelRatio, 4 * devicePixelRatio]);
    ctx.beginPath();
    ctx.moveTo(bbox.left, y);
    ctx.lineTo(bbox.left + bbox.width, y);
    ctx.stroke();
    ctx.restore();
  }

  #read(n) {
    const { times, good, doubtful, decimals, daily } = this.#line;
    if (times[n] === undefined)
      return write(byId("reading"), daily ? "Daily closes" : "Dotted: previous close");
    const when = (daily ? format.date : format.second)(times[n] * 1000);
    const level = format.number(good[n] ?? doubtful[n], decimals);
    write(byId("reading"), `${when} · ${level}${good[n] === null ? " (not live)" : ""}`);
  }
}

function label(time, step) {
  const write =
    step < 60
      ? format.second
      : step < DAY_S
        ? format.minute
        : step < 30 * DAY_S
          ? format.shortDate
          : format.month;
  return write(time * 1000);
}
