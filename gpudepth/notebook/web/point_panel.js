// Paints one panel of points, from the bottom up, and leaves on the panel what the pointer can find there.

const SIDES = ["left", "right", "down", "up"];

// The smallest contours that hold these shares, from the outermost in.
function rungsHolding(rungs, shares) {
  const found = shares.map((share) => rungs.find((rung) => rung.share >= share - 1e-4) ?? rungs.at(-1));
  return [...new Set(found.filter(Boolean))].sort((a, b) => b.share - a.share);
}

class PanelPainting {
  constructor(view, painter, panel, { state, scene, answer }) {
    const sent = view.sentFor(panel, scene);
    const { groups, palette } = view.about;
    Object.assign(this, {
      view,
      painter,
      panel,
      state,
      scene,
      answer,
      sent,
      groups,
      palette,
      isSmall: painter.width < 300,
    });
    this.turned = (place) => (String(sent.pair) === panel.key ? place : place.toReversed());
    this.layers = (sent?.layers ?? []).flatMap((layer, group) =>
      layer && !state.hidden.includes(group) ? [{ ...layer, group }] : [],
    );
    Object.assign(panel, {
      drawn: [],
      marks: [],
      rungsOf: (group) => this.decodedRungs(sent?.layers[group]?.rungs ?? []),
    });
  }

  decoded(outline) {
    const limits = this.sent.pair.map((column) => this.view.limits(column, this.state.isLog));
    return outline.map((steps) => this.turned(steps.map((step, k) => decoded(step, limits[k], this.view.about.steps))));
  }

  decodedRungs(rungs) {
    return rungs.map((rung) => ({ ...rung, outline: this.decoded(rung.outline) }));
  }

  nameOf(group) {
    return this.groups[group]?.name ?? "all the rows";
  }

  paint() {
    const { state, answer, sent, palette, panel } = this;
    const isWholeGroup = state.group !== null && !state.lasso && !state.span;
    const colour = state.group === null ? palette.selected : this.groups[state.group].colour;
    const displays = { bagplot: this.bagplot, contours: this.contours, heatmap: this.heatmap };
    panel.selected = answer.contours?.[panel.key] ?? (isWholeGroup ? sent?.layers[state.group]?.rungs : null);

    const edges = panel.selected
      ? this.nested(sent.pooled ?? sent.layers[0]?.rungs ?? [], palette.muted, "all the rows", { opacity: 0.25 })
      : this.layers.flatMap((layer) => displays[state.display].call(this, layer));
    this.cloud();
    if (panel.isDense && !panel.selected) {
      for (const { outline, colour } of edges) {
        this.painter.polygon(outline, { stroke: css(WHITE, 0.85), width: this.isSmall ? 1.8 : 3 });
        this.painter.polygon(outline, { stroke: css(colour), width: this.isSmall ? 0.6 : 1 });
      }
    }
    for (const row of answer.marks) this.dot(row, colour, 0.75, 1.15);
    if (panel.selected) {
      const name = isWholeGroup ? this.nameOf(state.group) : "the selection";
      edges.unshift(...this.nested(panel.selected, colour, name, { isBold: true }));
    }
    if (state.share) edges.unshift(...this.pickedOut(colour));
    this.edgeMarks();
    this.outliers();
    if (!this.isSmall) {
      for (const edge of edges.filter(({ holds }) => holds)) {
        this.painter.labelOn(edge.outline, edge.holds, darker(edge.colour, 0.7));
      }
    }
    if (state.display === "bagplot" && !panel.selected) this.layers.forEach((layer) => this.median(layer));
    for (const row of answer.shown) {
      this.painter.ring(this.painter.pixelInView(this.placeOf(row), 5), this.isSmall ? 7 : 10, palette);
    }
  }

  // Draws the chosen contours in one see-through colour, or with none in solid shades, and returns them.
  nested(every, colour, name, { opacity = 0.5, isBold = false, edge = colour } = {}) {
    const rungs = this.decodedRungs(rungsHolding(every, this.state.shares));
    const width = (isBold ? 2 : 1.1) * (this.isSmall ? 0.75 : 1);
    return rungs.map((rung, k) => {
      const shade = along(this.view.about.shades, rungs.length > 1 ? k / (rungs.length - 1) : 0.5);
      const fill = colour ? css(colour, opacity / (rungs.length + 1)) : css(shade);
      if (isBold) this.painter.polygon(rung.outline, { stroke: css(WHITE, 0.8), width: 2 * width });
      this.painter.polygon(rung.outline, { fill, stroke: css(edge ?? darker(shade)), width });
      this.panel.drawn.push({ outline: rung.outline, text: `This contour holds ${rung.holds} of ${name}` });
      return { ...rung, colour: edge ?? this.palette.ink };
    });
  }

  // Each display draws one group's shapes, and returns their edges. Solid shades would muddy a density.
  contours({ rungs, group }) {
    const { bag, edge } = this.palette;
    if (this.groups.length) return this.nested(rungs, this.groups[group].colour, this.nameOf(group));
    return this.sent.cloud.images[0]
      ? this.nested(rungs, bag, "all the rows", { edge })
      : this.nested(rungs, null, "all the rows");
  }

  heatmap({ rungs, group }) {
    const colour = this.groups[group]?.colour;
    for (const { outline, share, holds } of this.decodedRungs(rungs).reverse()) {
      this.painter.polygon(outline, {
        fill: colour ? css(colour, 1.1 / rungs.length) : css(along(this.view.about.shades, 1.04 - share)),
      });
      this.panel.drawn.push({ outline, text: `The region this deep holds ${holds} of ${this.nameOf(group)}` });
    }
    return [];
  }

  bagplot({ group, ...shapes }) {
    const own = this.groups[group]?.colour;
    const colour = own ?? this.palette.bag;
    const [loop, bag] = [shapes.loop, shapes.bag].map((outline) => this.decoded(outline));
    this.painter.polygon(loop, {
      fill: css(colour, own || this.sent.cloud.images[0] ? 0.1 : 0.22),
      stroke: css(colour, 0.7),
      width: 0.8,
    });
    this.painter.polygon(bag, { fill: css(colour, own ? 0.35 : 0.85), stroke: css(darker(colour)), width: 1.3 });
    this.panel.drawn.unshift({
      outline: loop,
      text: `The loop holds all of ${this.groups[group]?.name ?? "the rows"} but the outliers`,
    });
    this.panel.drawn.push({ outline: bag, text: `The bag holds half of ${this.nameOf(group)}` });
    return [{ outline: bag, colour: darker(colour) }];
  }

  median({ median, group }) {
    const fill = css(this.groups[group]?.colour ?? this.palette.median);
    const pixel = this.painter.pixel(this.decoded(median)[0]);
    this.painter.mark(pixel, this.isSmall ? 4.5 : 7, { fill, stroke: css(this.palette.ink), width: 1.2 }, "diamond");
  }

  // Draws the contours of the slider's share in bold, and returns them.
  pickedOut(selectedColour) {
    const sets = this.panel.selected
      ? [[this.panel.selected, selectedColour]]
      : this.layers.map(({ rungs, group }) => [rungs, this.groups[group]?.colour ?? this.palette.edge]);
    return sets.flatMap(([rungs, colour]) =>
      this.decodedRungs(rungsHolding(rungs, [this.state.share])).map((rung) => {
        const width = this.isSmall ? 1.6 : 2.5;
        this.painter.polygon(rung.outline, { stroke: css(WHITE), width: 2 * width });
        this.painter.polygon(rung.outline, { stroke: css(darker(colour)), width });
        return { ...rung, colour };
      }),
    );
  }

  placeOf(row) {
    return this.view.place(row, this.panel.pair, this.state.isLog);
  }

  // Draws a density for each large group, and dots for the others. A zoom that has few rows draws them all as dots.
  cloud() {
    const { sent, state, scene, painter, panel } = this;
    const isZoomed = panel.key in state.zoom;
    const { mostDots } = this.view.about;
    const isImage = (row) => sent?.cloud.images[row.group];
    const seen = scene.dots.filter(
      (row) =>
        !state.hidden.includes(row.group) && (isZoomed || !isImage(row)) && isInView(this.placeOf(row), painter.extent),
    );
    const isFew = isZoomed && seen.length <= mostDots;
    const dots = sent ? seen.filter((row) => isFew || !isImage(row)) : seen.slice(0, mostDots);
    const strength = (this.answer.isActive ? 0.55 : 1) * (state.display === "heatmap" ? 0.45 : 1);
    const inkOf = (group) => (this.groups.length ? darker(this.groups[group].colour, 0.85) : this.palette.density);
    this.dense = this.layers
      .filter(({ group }) => sent.cloud.images[group] && !(isFew && scene.holdsAll))
      .map(({ group }) => group);
    panel.isDense = this.dense.length > 0;
    for (const group of this.dense) {
      const [left, right, bottom, top] = sent.cloud.extent;
      const corners = [
        [left, bottom],
        [right, bottom],
        [left, top],
      ].map(this.turned);
      painter.density(sent.cloud.images[group], sent.cloud.shape, inkOf(group), strength, corners);
    }
    this.radius = Math.min(
      Math.max(Math.sqrt(painter.width / 600) * 8 * (panel.isDense ? mostDots : dots.length) ** -0.2, 1),
      3.5,
    );
    for (const row of dots.filter((own) => !own.isOutlier || this.dense.includes(own.group))) {
      panel.marks.push([row, this.dot(row, inkOf(row.group), strength * (dots.length > 1000 ? 0.5 : 0.75), 1)]);
    }
  }

  // Draws triangles that point to the rows beyond the first view.
  edgeMarks() {
    const { sent, painter, panel } = this;
    const style = { fill: css(WHITE), stroke: css(this.palette.muted), width: 0.8 };
    if (!sent || panel.key in this.state.zoom) return;
    for (const [steps, side] of sent.cloud.edge.filter((_, k) => !this.isSmall || k % 3 === 0)) {
      const pixel = painter.inset(painter.pixel(this.decoded([steps])[0]), 4);
      const isTurned = String(sent.pair) !== panel.key;
      painter.mark(pixel, this.isSmall ? 2.5 : 4, style, SIDES[isTurned ? (side + 2) % 4 : side]);
    }
  }

  dot(row, colour, alpha, scale) {
    const pixel = this.painter.pixel(this.placeOf(row));
    this.painter.mark(pixel, scale * this.radius, { fill: css(colour, alpha) });
    return pixel;
  }

  // Over a density only the worst few are marked. One that is beyond the first view is marked on its edge.
  outliers() {
    const { painter, panel, state } = this;
    const isZoomed = panel.key in state.zoom;
    const rows = this.scene.outliers.filter(
      (row) => !state.hidden.includes(row.group) && (!isZoomed || isInView(this.placeOf(row), painter.extent)),
    );
    const marked = rows.filter(
      (row, k) => k < this.view.mostMarked(state) || (this.sent && !this.dense.includes(row.group)),
    );
    const onEdge = [];
    for (const row of marked.filter((own) => !this.placeOf(own).some(Number.isNaN))) {
      const size = (this.isSmall ? 4 : 6.5) * (marked.length > 200 ? 0.6 : 1);
      const pixel = painter.pixelInView(this.placeOf(row), size);
      const own = this.groups[row.group]?.colour;
      const isBeyond = !isInView(this.placeOf(row), painter.extent);
      if (isBeyond && onEdge.some(([x, y]) => Math.hypot(x - pixel[0], y - pixel[1]) < 2.5 * size)) continue;
      if (isBeyond) onEdge.push(pixel);
      painter.mark(
        pixel,
        own ? 1.2 * size : size,
        { fill: css(own ?? this.palette.outlier), stroke: own ? css(this.palette.ink) : css(WHITE, 0.7), width: 0.7 },
        "star",
      );
      panel.marks.push([row, pixel]);
    }
  }
}
