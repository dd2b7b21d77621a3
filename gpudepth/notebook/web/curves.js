// The view of curves: their boxplot, with a strip that shows where one curve is outlying, beside their scores.

const FAR = 3; // in robust standard deviations from the median at a grid point
const STRIP_PIXELS = 9;

class CurveView {
  constructor(about) {
    this.about = about;
    this.things = "curves";
  }

  controls(controls) {
    const names = this.about.channels.map(({ name }) => name);
    return [
      [],
      [
        controls.menu(
          "channel",
          names,
          ({ channel }) => channel,
          (channel) => ({ channel, zoom: {} }),
        ),
      ],
      [],
    ];
  }

  line(steps, channel) {
    const { grid, channels } = this.about;
    return steps.map((step, k) => [grid.x[k], decoded(step, channels[channel].limits, this.about.steps)]);
  }

  scores(row) {
    return [row.value(0), row.value(1)];
  }

  lasso(panel, outlines, { channel }) {
    return { key: panel.key, channel, outlines };
  }

  showsLasso({ lasso, channel }) {
    return lasso?.key === "scores" || lasso?.channel === channel;
  }

  isLassoed(row, { key, channel, outlines }) {
    return outlines.some((outline) =>
      key === "scores" ? isInside(this.scores(row), outline) : touches(this.line(row.line(channel), channel), outline),
    );
  }

  height(width) {
    return Math.round(Math.min(Math.max(0.58 * width, 380), 600));
  }

  panels({ channel, zoom }) {
    const { grid, channels, scoreLimits } = this.about;
    const { name, limits } = channels[channel];
    const named = ([low, high], most) => {
      const ticks = grid.x.map((x, k) => [x, grid.labels[k]]).filter(([x]) => x >= low && x <= high);
      const letters = Math.max(...ticks.map(([, text]) => Math.min(text.length, 20)), 2);
      return ticks.filter((_, k) => k % Math.ceil((ticks.length * (letters + 2)) / (9 * most)) === 0);
    };
    const panel = (key, domain, [across, up], ranges, ticks) => ({
      key,
      x: { title: across, range: zoom[key]?.slice(0, 2) ?? ranges[0], domain, ticks },
      y: { title: up, range: zoom[key]?.slice(2) ?? ranges[1], domain: [0, 1] },
    });
    return [
      panel("curves", [0, 0.62], [grid.name, name], [grid.limits, limits], grid.labels && named),
      panel("scores", [0.73, 1], ["score of the level", "greatest score of the other views"], scoreLimits),
    ];
  }

  paint(painter, panel, picture) {
    Object.assign(panel, { marks: [], lines: [] });
    if (panel.key === "scores") this.paintScores(painter, panel, picture);
    else this.paintCurves(painter, panel, picture);
  }

  paintCurves(painter, panel, { state, scene, answer }) {
    const { groups, palette, warmth, mostLocal, grid } = this.about;
    const line = (steps) => this.line(steps, state.channel);
    const boxes = scene.boxes
      .map((box, group) => ({ ...box, own: groups[group]?.colour }))
      .filter((_, group) => !state.hidden.includes(group));
    const draw = (row, style) => {
      const places = line(row.line(state.channel));
      painter.line(places, style);
      panel.lines.push([row, places.map((place) => painter.pixel(place))]);
      return places;
    };
    for (const [part, opacity] of [
      ["whiskers", 0.22],
      ["central", 0.8],
    ]) {
      for (const { own, [part]: edges } of boxes) {
        painter.band(...edges.map(line), {
          fill: css(own ?? palette.bag, own ? opacity / 2.5 : opacity),
          stroke: css(own ?? palette.bag),
          width: 0.8,
        });
      }
    }
    const lined = scene.lined.filter((row) => !state.hidden.includes(row.group));
    const faint = Math.min(0.9, 3.5 / Math.sqrt(lined.filter((row) => row.isOutlier).length));
    for (const row of lined.toReversed()) {
      const colour = groups[row.group]?.colour ?? (row.isOutlier ? palette.outlier : palette.edge);
      draw(row, { stroke: css(colour, (row.isOutlier ? faint : 0.16) * (answer.isActive ? 0.35 : 1)) });
    }
    const selected = answer.isActive ? answer.table : [];
    for (const row of selected)
      draw(row, { stroke: css(palette.selected, Math.min(0.9, 3.5 / Math.sqrt(selected.length))), width: 1.2 });
    for (const row of answer.shown) {
      draw(row, { stroke: css(palette.ink, 0.7), width: 3.8 });
      const places = draw(row, { stroke: css(palette.median), width: 2.4 });
      places.forEach((place, k) => {
        const [before, after] = [Math.max(k - 1, 0), Math.min(k + 1, places.length - 1)].map(
          (j) => painter.pixel([(grid.x[j] + place[0]) / 2, 0])[0],
        );
        const score = row.local[k] / 10;
        painter.box(
          Math.min(before, after),
          painter.height - STRIP_PIXELS,
          Math.abs(after - before) + 0.6,
          STRIP_PIXELS,
          css(along(warmth, score / mostLocal)),
        );
        if (score > FAR)
          painter.mark(painter.pixelInView(place, 4), 3.5, { fill: css(palette.outlier), stroke: css(WHITE) });
      });
    }
    for (const { own, median } of boxes) {
      painter.line(line(median), { stroke: css(WHITE, 0.7), width: 4 });
      painter.line(line(median), { stroke: css(own ? darker(own) : palette.ink), width: 2.2 });
    }
  }

  paintScores(painter, panel, { state, scene, answer }) {
    const {
      groups,
      palette,
      cutoff,
      scoreLimits: [[left], [bottom]],
    } = this.about;
    const isFew = scene.dots.length <= 300;
    painter.line(
      [
        [left, cutoff],
        [cutoff, cutoff],
        [cutoff, bottom],
      ],
      { stroke: css(palette.edge), dash: [5, 5] },
    );
    for (const row of scene.dots.filter(({ group }) => !state.hidden.includes(group)).reverse()) {
      const pixel = painter.pixel(this.scores(row));
      const colour = groups[row.group]?.colour ?? (row.isOutlier ? palette.outlier : palette.ink);
      const style = { fill: css(colour, (row.isOutlier ? 0.9 : 0.5) * (answer.isActive ? 0.4 : 1)) };
      painter.mark(pixel, (isFew ? 3 : 2) * (row.isOutlier ? 2.2 : 1), style, row.isOutlier && "star");
      panel.marks.push([row, pixel]);
    }
    for (const row of answer.marks)
      painter.mark(painter.pixel(this.scores(row)), isFew ? 3.5 : 2.5, { fill: css(palette.selected, 0.85) });
    for (const row of answer.shown) painter.ring(painter.pixel(this.scores(row)), 9, palette);
  }

  tip(panel, pixel, row) {
    return row?.description([], 1) ?? [];
  }

  click(panel, row) {
    return row && { shown: row.number };
  }

  legend({ scene, answer }) {
    const { palette, groups, outliers } = this.about;
    const colour = groups.length ? palette.muted : palette.bag;
    const drawn = scene.lined.filter((row) => row.isOutlier).length;
    const [shown] = answer.shown;
    return [
      keyEntry("central half", css(colour, 0.8)),
      keyEntry("all but the outliers", css(colour, 0.22)),
      keyEntry("median", css(palette.ink), "━"),
      outliers > 0 &&
        keyEntry(
          outlierCount(outliers) + (drawn < outliers ? `, the worst ${drawn} drawn` : ""),
          css(palette.outlier),
          "★",
        ),
      answer.isActive &&
        keyEntry(
          answer.table.length < answer.count ? `selected, the ${answer.table.length} in the table drawn` : "selected",
          css(palette.selected),
          "━",
        ),
      shown && keyEntry(shown.name, css(palette.median), "━"),
    ];
  }

  status({
    scene,
    answer: {
      shown: [shown],
    },
  }) {
    const parts = [
      this.about.summary,
      scene.note,
      !this.about.hasValues && "a saved file has no room for the curves' values",
    ];
    const verdict = shown?.isOutlier ? `is an outlier: ${shown.field("reason")}` : "is no outlier";
    return [
      parts,
      [shown && `${shown.name} ${verdict}. The strip under the curves is red where it is far from the others.`],
    ];
  }
}
