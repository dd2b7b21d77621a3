// The explorer: controls, a legend, the figure, and the table beside it. It asks its source about each new state, and
// draws the picture that comes back: that state, its scene, and the answer to its selection.

const REACH_PIXELS = 7;

class Explorer {
  constructor(root, about, state, source) {
    Object.assign(this, {
      root,
      about,
      state,
      source,
      view: new (about.kind === "points" ? PointView : CurveView)(about, state),
    });
    const controls = (this.controls = new Controls(this)),
      [first, second, third] = this.view.controls(controls);
    const cleared = { lasso: null, span: null, group: null, shown: null };
    const buttons = [
      controls.button("Clear the selection", cleared, (own) =>
        Object.keys(cleared).some((name) => (own[name] ?? null) !== null),
      ),
      controls.button("Reset the view", { zoom: {} }, ({ zoom }) => Object.keys(zoom).length),
    ];
    const search = element("input", {
      type: "search",
      name: "search",
      placeholder: "Search by name",
      value: state.search,
    });
    search.oninput = () => this.change({ search: search.value });
    const part = (tag, className) => (this[`${className}Node`] = element(tag, { className }));
    const head = element("tr", {}, ...["name", "score", "why it is an outlier"].map((name) => element("th", {}, name)));
    const table = element(
      "div",
      { className: "list" },
      element("table", {}, element("thead", {}, head), part("tbody", "rows")),
    );
    const groups = about.groups.map((group, number) => controls.groupEntry(group, number));
    root.classList.add("gpudepth", "tex2jax_ignore", "mathjax_ignore");
    root.append(
      element("div", { className: "line", hidden: !first.length }, ...first),
      element("div", { className: "line" }, ...buttons, ...second),
      element(
        "div",
        { className: "line legend", hidden: !third.length && !groups.length },
        ...third,
        element("b", {}, about.groupTitle),
        ...groups,
      ),
      (this.keyNode = element("div", { className: "line legend" })),
      element("div", { className: "body" }, part("div", "figure"), part("div", "side")),
      part("p", "status"),
      part("p", "notes"),
      Object.assign(part("div", "tip"), { hidden: true }),
    );
    this.sideNode.append(
      search,
      part("p", "caption"),
      table,
      Object.assign(part("button", "save"), { onclick: () => source.save(this.picture) }),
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

  change(changes) {
    this.adopt({ ...this.state, ...changes });
    this.source.ask(this.state);
  }

  adopt(state) {
    this.controls.sync((this.state = state));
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
        if (this.picture && (this.width = this.figureNode.clientWidth)) await this.draw(this.picture);
      }
    } finally {
      this.isDrawing = false;
      this.root.ariaBusy = "false";
    }
  }

  async draw(picture) {
    const { view } = this,
      { state, answer } = picture,
      panels = view.panels(state),
      height = view.height(this.width, state);
    this.sideNode.style.height = `${height}px`;
    await this.figure.draw(panels, height, view.showsLasso(state) ? state.lasso : null, (painter, panel) =>
      view.paint(painter, panel, picture),
    );
    const [parts, notes] = view.status(picture, panels),
      entries = view.legend(picture, panels).filter(Boolean);
    this.keyNode.replaceChildren(
      ...entries.map((entry) => (typeof entry === "string" ? element("span", {}, entry) : entry)),
    );
    this.statusNode.textContent = parts.filter(Boolean).join("; ");
    this.notesNode.textContent = [answer.error, ...notes, ...this.source.notes(picture)].filter(Boolean).join("\n");
    this.list(picture);
  }

  list(picture) {
    const { state, answer } = picture,
      { table, count, found, isActive } = answer,
      { things } = this.view;
    const which = `${isActive ? "selected " : ""}${things}${state.search ? " that match" : ""}`;
    const listed =
      table.length < found
        ? `The ${table.length} oddest of ${counted(found)} ${which}`
        : `The ${counted(found)} ${which}, the oddest first`;
    const selected = isActive ? `${counted(count)} selected${this.source.among}. ` : "";
    this.captionNode.textContent =
      selected +
      (isActive && !state.search
        ? table.length < found
          ? `The ${table.length} oddest:`
          : ""
        : `${listed}${isActive ? "" : this.source.among}:`);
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
    const box = this.root.getBoundingClientRect(),
      [x, y] = [clientX - box.left, clientY - box.top];
    Object.assign(this.tipNode.style, {
      left: `${x + 14}px`,
      top: `${Math.max(0, Math.min(y + 14, box.height - this.tipNode.offsetHeight))}px`,
    });
  }
}
