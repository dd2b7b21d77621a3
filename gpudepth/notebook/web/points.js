// The view of a table of points: a matrix of panels, or one of them enlarged.

const DISPLAYS = ["bagplot", "contours", "heatmap"];
const USUAL_CHOICES = [
  [0.5],
  [0.5, 0.9],
  [0.25, 0.5, 0.75, 0.9, 0.99],
  [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99],
];

function percent(share) {
  const digits = share > 0.99 ? 3 : 2;
  return `${+(100 * share).toPrecision(share < 0.1 ? 1 : digits)}%`;
}

class PointView {
  constructor(about, state) {
    const sets = [...USUAL_CHOICES, state.shares];
    this.about = about;
    this.choices = sets.filter((shares, k) => sets.findIndex((other) => String(other) === String(shares)) === k);
    this.things = "rows";
  }

  controls(controls) {
    const { axes, matrix, depths, scales, rulers } = this.about;
    const names = axes.map(({ name }) => name);
    const pairWith = (axis, column, { pair }) => {
      const old = pair ?? matrix.slice(0, 2);
      const other = old[1 - axis] === column ? old[axis] : old[1 - axis];
      return { pair: axis ? [other, column] : [column, other], zoom: {} };
    };
    const choices = this.choices.map((shares) =>
      shares.length > 3
        ? `${percent(shares[0])} to ${percent(shares.at(-1))} (${shares.length})`
        : shares.map(percent).join(", "),
    );
    return [
      [
        matrix.length > 2 && controls.button("Matrix", { pair: null, zoom: {} }, ({ pair }) => pair),
        ...["x", "y"].map((name, axis) =>
          controls.menu(
            name,
            names,
            ({ pair }) => pair?.[axis] ?? -1,
            (k, state) => pairWith(axis, k, state),
          ),
        ),
        scales.length > 1 &&
          element(
            "label",
            {},
            controls.tick(
              "log",
              ({ isLog }) => isLog,
              (isLog) => ({ isLog, zoom: {} }),
            ),
            "log scale",
          ),
        controls.menu(
          "display",
          DISPLAYS,
          ({ display }) => DISPLAYS.indexOf(display),
          (k) => ({ display: DISPLAYS[k] }),
        ),
        controls.menu(
          "depth",
          depths,
          ({ depth }) => depths.indexOf(depth),
          (k) => ({ depth: depths[k] }),
        ),
        controls.menu(
          "holding",
          choices,
          ({ shares }) => this.choices.map(String).indexOf(String(shares)),
          (k) => ({ shares: this.choices[k] }),
        ),
      ],
      controls.rangeSlider(rulers),
      [controls.shareSlider()],
    ];
  }

  mostMarked({ pair }) {
    return this.about.mostMarked[pair ? "pair" : "matrix"];
  }

  isLogged(column, isLog) {
    return isLog && this.about.axes[column].isLoggable;
  }

  limits(column, isLog) {
    return this.about.axes[column].limits[Number(isLog)];
  }

  place(row, pair, isLog) {
    return pair.map((column) => {
      const value = row.value(column);
      if (!this.isLogged(column, isLog)) return value;
      return value > 0 ? Math.log10(value) : NaN;
    });
  }

  lasso(panel, outlines, { isLog }) {
    return { key: panel.key, isLog, outlines };
  }

  showsLasso({ lasso, isLog }) {
    return lasso?.isLog === isLog;
  }

  isLassoed(row, { key, isLog, outlines }) {
    const place = this.place(row, key.split(",").map(Number), isLog);
    return outlines.some((outline) => isInside(place, outline));
  }

  height(width, { pair }) {
    return Math.round(pair ? Math.min(Math.max(0.72 * width, 380), 640) : Math.min(0.88 * width, 780));
  }

  panels({ pair, isLog, zoom }) {
    const columns = pair ?? this.about.matrix;
    const size = columns.length - 1;
    const gap = pair ? 0 : 0.012;
    const panels = [];
    const axis = (column, place, isLabelled, range) => ({
      title: isLabelled ? this.about.axes[column].name : null,
      range: range ?? this.limits(column, isLog),
      domain: [(place * (1 + gap)) / size, Math.min(1, ((place + 1) * (1 + gap)) / size - gap)],
      ticks: this.isLogged(column, isLog) ? ([low, high], most) => logTicks(low, high, most) : null,
      isFixed: !pair,
    });
    columns.forEach((y, i) =>
      columns.slice(0, i).forEach((x, j) => {
        const key = `${x},${y}`;
        panels.push({
          key,
          pair: [x, y],
          x: axis(x, j, i === size, zoom[key]?.slice(0, 2)),
          y: axis(y, size - i, j === 0, zoom[key]?.slice(2)),
        });
      }),
    );
    return panels;
  }

  // What Python sent for a pair, which on a page may be that of the same columns the other way round.
  sentFor({ pair }, { panels }) {
    return panels[pair] ?? panels[pair.toReversed()];
  }

  paint(painter, panel, picture) {
    new PanelPainting(this, painter, panel, picture).paint();
  }

  // The lines of the tip for a pixel of a panel.
  tip(panel, pixel, row, { state }) {
    const nameOf = (group) => this.about.groups[group]?.name ?? "all the rows";
    const holds = (outline) =>
      reaches(
        outline.map((place) => panel.painter.pixel(place)),
        row ? panel.painter.pixel(this.place(row, panel.pair, state.isLog)) : pixel,
        row ? 0.3 : 4,
      );
    if (!row) return [panel.drawn.findLast(({ outline }) => holds(outline))?.text, !state.pair && "Click to enlarge"];
    const rungs = panel.rungsOf(row.group);
    const inner = rungs.findLast(({ outline }) => !holds(outline));
    const own = rungs.find(({ outline }) => holds(outline));
    const rank = inner?.share >= 0.5 ? `outermost ${percent(1 - inner.share)}` : own && `innermost ${own.holds}`;
    return row.description([rank && `among the ${rank} of ${nameOf(row.group)} in this pair`]);
  }

  click(panel, row, { pair }) {
    return pair ? { shown: row?.number ?? null } : { pair: panel.pair, zoom: {} };
  }

  legend({ state, scene, answer }, panels) {
    const { palette, groups, outliers, shades } = this.about;
    const mostMarked = this.mostMarked(state);
    const ink = css(palette.ink);
    const entries = [];
    const isDense = panels.some((panel) => panel.isDense);
    const hasContours = panels.some((panel) => panel.selected);
    const shares =
      state.shares.length > 5
        ? `${percent(state.shares[0])} to ${percent(state.shares.at(-1))}`
        : state.shares.map(percent).join(", ");
    if (hasContours) {
      const colour = state.group === null ? palette.selected : groups[state.group].colour;
      entries.push(
        keyEntry("selected", css(colour, 0.6)),
        keyEntry("all the rows", css(palette.muted, 0.3)),
        `contours hold ${shares}`,
      );
    } else if (state.display === "bagplot") {
      const colour = groups.length ? palette.muted : palette.bag;
      entries.push(
        keyEntry("bag: holds half", css(colour, 0.8)),
        keyEntry("loop: holds all but the outliers", css(colour, 0.2)),
        keyEntry("median", groups.length ? ink : css(palette.median), "◆"),
      );
    } else if (state.display === "heatmap") {
      const colours = groups.length ? ["#fff", ink] : [0, 0.5, 1].map((share) => css(along(shades, share)));
      entries.push(keyEntry("from the outermost rows to the innermost", `linear-gradient(90deg, ${colours})`));
    } else {
      entries.push(`contours hold ${shares}`);
    }
    if (answer.isActive && !hasContours) entries.push(keyEntry("selected", css(palette.selected), "●"));
    if (isDense)
      entries.push(keyEntry("density of all the rows", `linear-gradient(90deg, #fff, ${css(palette.density)})`));
    const marked = isDense && outliers > mostMarked ? `, the worst ${mostMarked} marked` : "";
    if (outliers)
      entries.push(keyEntry(outlierCount(outliers) + marked, groups.length ? ink : css(palette.outlier), "★"));
    return entries;
  }

  // What the line under the figure says, and what the notes under that do.
  status({ state, scene, answer }, panels) {
    const { axes, matrix, summary } = this.about;
    const sent = panels.map((panel) => this.sentFor(panel, scene));
    const [first] = sent;
    if (!first)
      return [[summary], ["This page has no room for the contours of this pair, so it shows only some of the rows."]];
    const logged =
      state.isLog && axes.some(({ isLoggable }) => !isLoggable)
        ? axes.filter(({ isLoggable }) => isLoggable).map(({ name }) => name)
        : null;
    const sample = sent.find((own) => own.sample)?.sample;
    const isZoomed = panels[0].key in state.zoom;
    const parts = [
      summary,
      state.isLog !== this.about.isJudgedInLogs &&
        `they were judged on the ${state.isLog ? "values, not on their logarithms" : "logarithms"}`,
      `${sent.every(({ isExact }) => isExact) ? "exact" : "approximate"} contours of ${state.depth} depth` +
        (sample ? `, from samples of ${counted(sample)}` : ""),
      answer.isActive &&
        answer.marks.length < answer.count &&
        `${counted(answer.marks.length)} of the selected are drawn as dots`,
      answer.sample && `the selection's contours are from ${counted(answer.sample)} of its rows`,
      logged && `log scale for ${logged.length > 4 ? `${logged.length} columns` : logged.join(", ")}`,
      !state.pair &&
        matrix.length < axes.length &&
        `${matrix.length} of ${axes.length} columns shown, and the menus x and y have them all`,
      state.pair && !isZoomed && first.cloud.beyond && `${counted(first.cloud.beyond)} beyond the view`,
      !state.pair && "click a panel to enlarge it",
    ];
    return [parts, this.notes(sent, state)];
  }

  // Each note on the panels once. In a matrix it says which panel it is about, or how many.
  notes(sent, state) {
    const { axes } = this.about;
    const nameOf = ({ pair }) => `${axes[pair[1]].name} against ${axes[pair[0]].name}`;
    const notes = sent.flatMap((panel) =>
      [panel.leftOut, ...panel.notes].filter(Boolean).map((text) => ({ text, panel })),
    );
    const lines = [...Map.groupBy(notes, ({ text }) => text)].map(([text, alike]) => {
      const where = alike.length > 1 ? `${alike.length} panels` : nameOf(alike[0].panel);
      return state.pair ? text : `In ${where}: ${text}`;
    });
    if (state.pair || lines.length <= 4) return lines;
    return [...lines.slice(0, 3), `${lines.length - 3} more such notes are with the enlarged panels.`];
  }
}
