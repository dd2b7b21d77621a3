// Paints one panel of points, from the bottom up, and leaves on the panel what the pointer can find there.

const SIDES = ["left", "right", "down", "up"];

// The smallest contours that hold these shares, from the outermost in.
function rungsHolding(rungs, shares) {
  const found = shares.map((share) => rungs.find((rung) => rung.share >= share - 1e-4) ?? rungs.at(-1));
  return [...new Set(found.filter(Boolean))].sort((a, b) => b.share - a.share);
}

class PanelPainting {
  constructor(view, painter, panel, { state, scene, answer }) {
    const sent = view.sentFor(panel, scene), { groups, palette } = view.about;
    Object.assign(this, { view, painter, panel, state, scene, answer, sent, groups, palette, isSmall: painter.width < 300 });
    this.turned = (place) => (String(sent.pair) === panel.key ? place : place.toReversed());
    this.layers = (sent?.layers ?? []).flatMap((layer, group) => (layer && !state.hidden.includes(group) ? [{ ...layer, group }] : []));
    Object.assign(panel, { drawn: [], marks: [], rungsOf: (group) => this.decodedRungs(sent?.layers[group]?.rungs ?? []) });
  }

  decoded(outline) {
    const limits = this.sent.pair.map((column) => this.view.limits(column, this.state.isLog));
    return outline.map((steps) => this.turned(steps.map((step, k) => decoded(step, limits[k], this.view.about.steps))));
  }

  decodedRungs(rungs) { return rungs.map((rung) => ({ ...rung, outline: this.decoded(rung.outline) })); }
  nameOf(group) { return this.groups[group]?.name ?? "all the rows"; }

  paint() {
    const { state, answer, sent, palette, panel } = this, isWholeGroup = state.group !== null && !state.lasso && !state.span;
    panel.selected = answer.contours?.[panel.key] ?? (isWholeGroup ? sent?.layers[state.group]?.rungs : null);
    const edges = [];
    if (panel.selected) {
      edges.push(...this.contours(sent.pooled ?? sent.layers[0]?.rungs ?? [], state.shares, palette.muted, "all the rows", 0.25));
    } else {
      for (const layer of this.layers) edges.push(...this[state.display](layer));
    }
    this.cloud();
    for (const edge of panel.isDense && !panel.selected ? edges : []) this.painter.polygon(edge.outline, { stroke: css(WHITE, 0.8), width: 1 });
    const colour = state.group === null ? palette.selected : this.groups[state.group].colour;
    for (const row of answer.marks) this.dot(row, colour, 0.75, 1.15);
    if (panel.selected) edges.unshift(...this.contours(panel.selected, state.shares, colour, isWholeGroup ? this.nameOf(state.group) : "the selection", 0.5, 2));
    if (state.share) edges.unshift(...this.pickedOut(colour));
    this.outliers();
    for (const { outline, holds, colour } of this.isSmall ? [] : edges) if (holds) this.painter.labelOn(outline, holds, darker(colour, 0.7));
    for (const layer of state.display === "bagplot" && !panel.selected ? this.layers : []) {
      const style = { fill: css(this.groups[layer.group]?.colour ?? palette.median), stroke: css(palette.ink), width: 1.2 };
      this.painter.mark(this.painter.pixel(this.decoded(layer.median)[0]), this.isSmall ? 4.5 : 7, style, "diamond");
    }
    for (const row of answer.shown) {
      const pixel = this.painter.pixelInView(this.placeOf(row), 5);
      for (const [ink, width] of [[palette.ink, 4], [palette.median, 2]]) this.painter.mark(pixel, this.isSmall ? 7 : 10, { stroke: css(ink), width });
    }
  }

  // Each display draws one group's shapes, and returns the edges that are to be labelled.
  contours(layer, shares = this.state.shares, colour = this.groups[layer.group]?.colour, name = this.nameOf(layer.group), opacity = 0.5, width = 1.1) {
    const rungs = this.decodedRungs(rungsHolding(layer.rungs ?? layer, shares));
    return rungs.map((rung, k) => {
      const shade = along(this.view.about.shades, rungs.length > 1 ? k / (rungs.length - 1) : 0.5);
      const isUnderDensity = !colour && this.sent.cloud.images[0], ink = isUnderDensity ? this.palette.bag : colour;
      const style = ink ? { fill: css(ink, opacity / (rungs.length + 1)), stroke: css(isUnderDensity ? this.palette.edge : ink) } : { fill: css(shade), stroke: css(darker(shade)) };
      if (width > 1.5) this.painter.polygon(rung.outline, { stroke: css(WHITE, 0.8), width: this.isSmall ? 2.5 : 4 });
      this.painter.polygon(rung.outline, { ...style, width: this.isSmall ? 0.75 * width : width });
      this.panel.drawn.push({ outline: rung.outline, text: `This contour holds ${rung.holds} of ${name}` });
      return { ...rung, colour: colour ?? this.palette.ink };
    });
  }

  heatmap({ rungs, group }) {
    const colour = this.groups[group]?.colour;
    for (const { outline, share, holds } of this.decodedRungs(rungs).reverse()) {
      this.painter.polygon(outline, { fill: colour ? css(colour, 1.6 / rungs.length) : css(along(this.view.about.shades, 1.04 - share)) });
      this.panel.drawn.push({ outline, text: `The region this deep holds ${holds} of ${this.nameOf(group)}` });
    }
    return [];
  }

  bagplot({ group, ...shapes }) {
    const own = this.groups[group]?.colour, colour = own ?? this.palette.bag, [loop, bag] = [shapes.loop, shapes.bag].map((outline) => this.decoded(outline));
    this.painter.polygon(loop, { fill: css(colour, own || this.sent.cloud.images[0] ? 0.1 : 0.22), stroke: css(colour, 0.7), width: 0.8 });
    this.painter.polygon(bag, { fill: css(colour, own ? 0.35 : 0.85), stroke: css(darker(colour)), width: 1.3 });
    this.panel.drawn.unshift({ outline: loop, text: `The loop holds all of ${this.groups[group]?.name ?? "the rows"} but the outliers` });
    this.panel.drawn.push({ outline: bag, text: `The bag holds half of ${this.nameOf(group)}` });
    return [{ outline: bag }];
  }

  pickedOut(selectedColour) {
    const sets = this.panel.selected ? [[this.panel.selected, selectedColour]] : this.layers.map(({ rungs, group }) => [rungs, this.groups[group]?.colour ?? this.palette.edge]);
    return sets.flatMap(([rungs, colour]) => this.decodedRungs(rungsHolding(rungs, [this.state.share])).map((rung) => {
      for (const [ink, width] of [[WHITE, 2], [darker(colour), 1]]) this.painter.polygon(rung.outline, { stroke: css(ink), width: width * (this.isSmall ? 1.6 : 2.5) });
      return { ...rung, colour };
    }));
  }

  placeOf(row) { return this.view.place(row, this.panel.pair, this.state.isLog); }

  // Draws a density for each large group, and dots for the others. In a zoom, the few rows that a page has there are dots too.
  cloud() {
    const { sent, state, scene, painter, panel } = this, isZoomed = panel.key in state.zoom, { mostDots } = this.view.about;
    const isImage = (row) => sent?.cloud.images[row.group];
    const seen = scene.dots.filter((row) => !state.hidden.includes(row.group) && (isZoomed || !isImage(row)) && isInView(this.placeOf(row), painter.extent));
    const isFew = isZoomed && seen.length <= mostDots, dots = (isFew ? seen : seen.filter((row) => !isImage(row))).slice(0, mostDots);
    const strength = (this.answer.isActive ? 0.55 : 1) * (state.display === "heatmap" ? 0.45 : 1);
    const inkOf = (group) => (this.groups.length ? darker(this.groups[group].colour, 0.85) : this.palette.density);
    this.dense = this.layers.filter(({ group }) => sent.cloud.images[group] && !(isFew && scene.holdsAll)).map(({ group }) => group);
    panel.isDense = this.dense.length > 0;
    for (const group of this.dense) {
      const [left, right, bottom, top] = sent.cloud.extent, corners = [[left, bottom], [right, bottom], [left, top]].map(this.turned);
      painter.density(sent.cloud.images[group], sent.cloud.shape, inkOf(group), strength, corners);
    }
    this.radius = Math.min(Math.max(Math.sqrt(painter.width / 600) * 8 * (panel.isDense ? mostDots : dots.length) ** -0.2, 1), 3.5);
    for (const row of dots.filter((own) => !own.isOutlier || this.dense.includes(own.group))) {
      panel.marks.push([row, this.dot(row, inkOf(row.group), strength * (dots.length > 1000 ? 0.5 : 0.75), 1)]);
    }
    for (const [steps, side] of isZoomed ? [] : sent?.cloud.edge.filter((_, k) => !this.isSmall || k % 3 === 0) ?? []) {
      const [x, y] = painter.pixel(this.decoded([steps])[0]), pixel = [Math.min(Math.max(x, 4), painter.width - 4), Math.min(Math.max(y, 4), painter.height - 4)];
      painter.mark(pixel, this.isSmall ? 2.5 : 4, { fill: css(WHITE), stroke: css(this.palette.muted), width: 0.8 }, SIDES[String(sent.pair) === panel.key ? side : (side + 2) % 4]);
    }
  }

  dot(row, colour, alpha, scale) {
    const pixel = this.painter.pixel(this.placeOf(row));
    this.painter.mark(pixel, scale * this.radius, { fill: css(colour, alpha) });
    return pixel;
  }

  // Over a density only the worst few are marked. Unless the view is a zoom, one that is beyond it is marked on its edge.
  outliers() {
    const { painter, panel, state } = this, isZoomed = panel.key in state.zoom;
    const rows = this.scene.outliers.filter((row) => !state.hidden.includes(row.group) && (!isZoomed || isInView(this.placeOf(row), painter.extent)));
    const marked = rows.filter((row, k) => k < this.view.mostMarked(state) || (this.sent && !this.dense.includes(row.group)));
    const onEdge = [];
    for (const row of marked.filter((own) => !this.placeOf(own).some(Number.isNaN))) {
      const size = (this.isSmall ? 4 : 6.5) * (marked.length > 200 ? 0.6 : 1), pixel = painter.pixelInView(this.placeOf(row), size);
      const own = this.groups[row.group]?.colour, isBeyond = !isInView(this.placeOf(row), painter.extent);
      if (isBeyond && onEdge.some(([x, y]) => Math.hypot(x - pixel[0], y - pixel[1]) < 2.5 * size)) continue;
      if (isBeyond) onEdge.push(pixel);
      painter.mark(pixel, own ? 1.2 * size : size, { fill: css(own ?? this.palette.outlier), stroke: own ? css(this.palette.ink) : css(WHITE, 0.7), width: 0.7 }, "star");
      panel.marks.push([row, pixel]);
    }
  }
}
