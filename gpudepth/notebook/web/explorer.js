// The explorer: controls, a legend, the figure, and the table beside it. It asks its source about each new state, and
// draws the picture that comes back: that state, its scene, and the answer to its selection.

const REACH_PIXELS = 7;

class Explorer {
  constructor(root, about, state, source) {
    const view = about.kind === "points" ? new PointView(about, state) : new CurveView(about);
    Object.assign(this, { root, about, state, source, view, controls: new Controls(this) });
    this.keyNode = element("div", { className: "line legend" });
    this.figureNode = element("div", { className: "figure" });
    this.sideNode = this.side();
    this.statusNode = element("p", { className: "status" });
    this.notesNode = element("p", { className: "notes" });
    this.tipNode = element("div", { className: "tip", hidden: true });
    root.classList.add("gpudepth", "tex2jax_ignore", "mathjax_ignore");
    root.append(
      ...this.linesOfControls(),
      this.keyNode,
      element("div", { className: "body" }, this.figureNode, this.sideNode),
      this.statusNode,
      this.notesNode,
      this.tipNode,
    );
    this.figure = new Figure(this.figureNode, {
      zoom: (panel, extent) => this.change({ zoom: { ...this.state.zoom, [panel.key]: extent } }),
      lasso: (panel, outlines) =>
        this.change({ lasso: panel ? this.view.lasso(panel, outlines, this.picture.state) : null }),
      click: (panel, pixel) => this.change(this.view.click(panel, this.rowAt(panel, pixel), this.picture.state) ?? {}),
      point: (event, panel, pixel) => this.showTip(event, panel, pixel),
    });
    new ResizeObserver(() => this.figureNode.clientWidth !== this.width && this.redraw()).observe(this.figureNode);
  }

  // The view fills three lines. The buttons join the second, and the groups the third.
  linesOfControls() {
    const { controls, about } = this;
    const [first, second, third] = this.view.controls(controls);
    const cleared = { lasso: null, span: null, group: null, shown: null };
    const hasSelection = (state) => Object.keys(cleared).some((name) => (state[name] ?? null) !== null);
    const buttons = [
      controls.button("Clear the selection", cleared, hasSelection),
      controls.button("Reset the view", { zoom: {} }, ({ zoom }) => Object.keys(zoom).length),
    ];
    const groups = about.groups.map((group, number) => controls.groupEntry(group, number));
    const legend = [...third, element("b", {}, about.groupTitle), ...groups];
    return [
      element("div", { className: "line", hidden: !first.length }, ...first),
      element("div", { className: "line" }, ...buttons, ...second),
      element("div", { className: "line legend", hidden: !third.length && !groups.length }, ...legend),
    ];
  }

  // What stands beside the figure: the search, the table, and the button that saves.
  side() {
    const search = element("input", { type: "search", name: "search", placeholder: "Search by name" });
    search.value = this.state.search;
    search.oninput = () => this.change({ search: search.value });
    this.captionNode = element("p", { className: "caption" });
    this.rowsNode = element("tbody", { className: "rows" });
    this.saveNode = element("button", { className: "save", onclick: () => this.source.save(this.picture) });
    const head = element("tr", {}, ...["name", "score", "why it is an outlier"].map((name) => element("th", {}, name)));
    const table = element("table", {}, element("thead", {}, head), this.rowsNode);
    const list = element("div", { className: "list" }, table);
    return element("div", { className: "side" }, search, this.captionNode, list, this.saveNode);
  }

  change(changes) {
    this.adopt({ ...this.state, ...changes });
    this.source.ask(this.state);
  }

  adopt(state) {
    this.state = state;
    this.controls.sync(state);
  }

  show(picture) {
    this.picture = picture;
    this.redraw();
  }

  // Draws the latest picture, once at a time, and not under the user's hand.
  async redraw() {
    this.isStale = true;
    if (this.isDrawing) return;
    this.isDrawing = true;
    this.root.ariaBusy = "true";
    try {
      while (this.isStale) {
        await Promise.all([this.figure.released, new Promise((resolve) => setTimeout(resolve))]);
        this.isStale = false;
        this.width = this.figureNode.clientWidth;
        if (this.picture && this.width) await this.draw(this.picture);
      }
    } finally {
      this.isDrawing = false;
      this.root.ariaBusy = "false";
    }
  }

  async draw(picture) {
    const { view } = this;
    const { state, answer } = picture;
    const panels = view.panels(state);
    const height = view.height(this.width, state);
    this.sideNode.style.height = `${height}px`;
    await this.figure.draw(panels, height, view.showsLasso(state) ? state.lasso : null, (painter, panel) =>
      view.paint(painter, panel, picture),
    );
    const [parts, notes] = view.status(picture, panels);
    const entries = view.legend(picture, panels).filter(Boolean);
    this.keyNode.replaceChildren(
      ...entries.map((entry) => (typeof entry === "string" ? element("span", {}, entry) : entry)),
    );
    this.statusNode.textContent = parts.filter(Boolean).join("; ");
    this.notesNode.textContent = [answer.error, ...notes, ...this.source.notes(picture)].filter(Boolean).join("\n");
    this.list(picture);
  }

  caption({ state, answer }) {
    const { table, count, found, isActive } = answer;
    const isCut = table.length < found;
    const selected = isActive ? `${counted(count)} selected${this.source.among}. ` : "";
    if (isActive && !state.search) return isCut ? `${selected}The ${table.length} oddest:` : selected;
    const which = `${isActive ? "selected " : ""}${this.view.things}${state.search ? " that match" : ""}`;
    const all = `${counted(found)} ${which}${isActive ? "" : this.source.among}`;
    return selected + (isCut ? `The ${table.length} oddest of ${all}:` : `The ${all}, the oddest first:`);
  }

  list(picture) {
    const { answer } = picture;
    const { table, count, isActive } = answer;
    const { things } = this.view;
    this.captionNode.textContent = this.caption(picture);
    this.rowsNode.replaceChildren(
      ...table.map((row) => {
        const cells = [row.name, row.field("score")?.toFixed(1) ?? "", row.field("reason") ?? ""].map((text) =>
          element("td", {}, text),
        );
        const line = element(
          "tr",
          { onclick: () => this.change({ shown: this.state.shown === row.number ? null : row.number }) },
          ...cells,
        );
        line.classList.toggle("outlier", row.isOutlier);
        line.classList.toggle("shown", row.number === answer.shown[0]?.number);
        if (this.about.groups.length) cells[0].style.borderColor = css(this.about.groups[row.group].colour);
        return line;
      }),
    );
    const amount = isActive ? `the ${counted(count)} selected` : `all ${counted(count)}`;
    const refusal = this.source.refusal(count);
    this.saveNode.disabled = !count || Boolean(refusal);
    this.saveNode.textContent = refusal || `Save ${amount} ${things}${this.source.among} as CSV`;
  }

  // The row whose mark, or else whose line, is nearest to a pixel, if one is within reach. Of equals, that on top.
  rowAt({ marks, lines = [] }, pixel) {
    const toLine = (line) =>
      Math.min(
        ...line.map((end, k) => distanceToSegment(pixel, line[Math.max(k - 1, 0)], end)).filter(Number.isFinite),
      );
    const distances = [
      ...marks.map(([row, [x, y]]) => [row, Math.hypot(x - pixel[0], y - pixel[1])]),
      ...lines.map(([row, line]) => [row, toLine(line)]),
    ];
    return distances.reduce((best, next) => (next[1] <= best[1] ? next : best), [null, REACH_PIXELS])[0];
  }

  showTip({ clientX, clientY }, panel, pixel) {
    const lines = panel ? this.view.tip(panel, pixel, this.rowAt(panel, pixel), this.picture).filter(Boolean) : [];
    Object.assign(this.tipNode, { hidden: !lines.length, textContent: lines.join("\n") });
    const box = this.root.getBoundingClientRect();
    const [x, y] = [clientX - box.left, clientY - box.top];
    Object.assign(this.tipNode.style, {
      left: `${x + 14}px`,
      top: `${Math.max(0, Math.min(y + 14, box.height - this.tipNode.offsetHeight))}px`,
    });
  }
}
