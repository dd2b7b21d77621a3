// The panels. plotly draws their axes, and lets the user zoom, pan, and draw or move a lasso. What lies in a panel is
// one image, which a view paints.

const MARGIN = { l: 72, r: 12, t: 30, b: 50 };
const CONFIG = {
  displaylogo: false,
  displayModeBar: true,
  scrollZoom: true,
  showTips: false,
  doubleClick: false,
  typesetMath: false,
  modeBarButtons: [["lasso2d", "select2d", "zoom2d", "pan2d"], ["toImage"]],
};
const MOST_CLICK_PIXELS = 4;

// plotly would read tags in a title as HTML.
function plain(text, mostLetters) {
  const short = text.length > mostLetters ? text.slice(0, mostLetters - 1) + "…" : text;
  return short.replace(/[&<>$%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

function outlineOf({ type, path, x0, x1, y0, y1 }) {
  if (type !== "path")
    return [
      [x0, y0],
      [x1, y0],
      [x1, y1],
      [x0, y1],
    ].map((corner) => corner.map(Number));
  return path
    .replace(/[MZ]/g, "")
    .split("L")
    .map((corner) => corner.split(",").map(Number));
}

function selectionOf(outline) {
  const [[x0, y0], , [x1, y1] = []] = outline;
  const box = { type: "rect", x0, x1, y0, y1 };
  return String(outlineOf(box)) === String(outline) ? box : { type: "path", path: `M${outline.join("L")}Z` };
}

class Figure {
  // `on` has what to call for a zoom, a lasso, a click, and the pointer's moves.
  constructor(node, on) {
    Object.assign(this, { node, on, panels: [] });
    node.addEventListener("mousemove", (event) => on.point(event, ...(event.buttons ? [] : this.panelAt(event))));
    node.addEventListener("mouseleave", (event) => on.point(event));
    node.addEventListener("mousedown", (down) => this.press(down), true);
  }

  press(down) {
    const isOnLasso = down.target.closest(".selectionlayer, .zoomlayer");
    const [panel, pixel] = this.panelAt(down);
    this.released = new Promise((resolve) =>
      window.addEventListener(
        "mouseup",
        (up) => {
          const isClick = Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) < MOST_CLICK_PIXELS;
          setTimeout(() => {
            resolve();
            if (panel && isClick && !isOnLasso) this.on.click(panel, pixel);
          });
        },
        { once: true, capture: true },
      ),
    );
  }

  panelAt({ clientX, clientY }) {
    const corner = this.node.getBoundingClientRect();
    for (const panel of this.panels) {
      const pixel = [clientX - corner.left - panel.left, clientY - corner.top - panel.top];
      if (isInView(pixel, [0, panel.painter.width, 0, panel.painter.height])) return [panel, pixel];
    }
    return [];
  }

  // Each panel has a key, and an x and a y: a title, a range, a domain, and perhaps ticks of its own.
  async draw(panels, height, lasso, paint) {
    const width = this.node.clientWidth;
    const inner = [width - MARGIN.l - MARGIN.r, height - MARGIN.t - MARGIN.b];
    const layout = {
      width,
      height,
      margin: { ...MARGIN, autoexpand: false },
      showlegend: false,
      hovermode: false,
      images: [],
      selections: [],
      font: { family: "system-ui, sans-serif", size: panels.length > 6 ? 10 : 12, color: "#21242b" },
      dragmode: this.node.layout?.dragmode ?? "lasso",
      activeselection: { fillcolor: "rgba(168,13,189,0.08)" },
    };
    const traces = panels.map((panel, k) => {
      const { x, y } = panel;
      const number = k ? k + 1 : "";
      const axes = { xref: `x${number}`, yref: `y${number}` };
      const size = [x, y].map(({ domain }, j) => inner[j] * (domain[1] - domain[0]));
      Object.assign(panel, {
        number,
        left: MARGIN.l + inner[0] * x.domain[0],
        top: MARGIN.t + inner[1] * (1 - y.domain[1]),
      });
      panel.painter = new Painter(...size, [...x.range, ...y.range]);
      paint(panel.painter, panel);
      layout[`xaxis${number}`] = this.axis(x, axes.yref, size[0], 70);
      layout[`yaxis${number}`] = this.axis(y, axes.xref, size[1], 40);
      layout.images.push({
        ...axes,
        source: panel.painter.canvas.toDataURL(),
        layer: "below",
        sizing: "stretch",
        x: x.range[0],
        y: y.range[1],
        sizex: x.range[1] - x.range[0],
        sizey: y.range[1] - y.range[0],
      });
      if (lasso?.key === panel.key)
        layout.selections = lasso.outlines.map((outline) => ({ ...selectionOf(outline), ...axes }));
      return { type: "scatter", mode: "markers", x: [], y: [], xaxis: axes.xref, yaxis: axes.yref };
    });
    const isFirst = !this.node.layout;
    this.panels = panels;
    this.drawnLasso = JSON.stringify(layout.selections.map(outlineOf));
    await Plotly.react(this.node, traces, layout, CONFIG);
    if (!isFirst) return;
    // A selection that was moved comes only as a change of the layout, so both events read the layout.
    for (const name of ["plotly_relayout", "plotly_selected", "plotly_deselect"]) {
      this.node.on(name, () => setTimeout(() => this.readLayout()));
    }
  }

  axis({ title, range, domain, ticks, isFixed = false }, anchor, length, pixelsATick) {
    const most = Math.max(3, Math.floor(length / pixelsATick));
    const own = ticks?.(range, most);
    const isLabelled = title !== null;
    return {
      anchor,
      domain,
      range: [...range],
      type: "linear",
      autorange: false,
      fixedrange: isFixed,
      title: {
        text: plain(title ?? "", Math.max(10, Math.floor(length / 5.6))),
        standoff: 6,
        font: { size: isFixed ? 11 : 13 },
      },
      showline: true,
      mirror: true,
      linecolor: "#6b707a",
      showgrid: false,
      zeroline: false,
      exponentformat: "e",
      showticklabels: isLabelled,
      ticks: isLabelled ? "outside" : "",
      ticklen: 4,
      nticks: most + 1,
      tickangle: 0,
      ...(own && { tickvals: own.map(([place]) => place), ticktext: own.map(([, text]) => plain(text, 20)) }),
    };
  }

  readLayout() {
    const { layout } = this.node;
    const selections = layout.selections ?? [];
    for (const panel of this.panels) {
      const extent = ["xaxis", "yaxis"].flatMap((name) => layout[name + panel.number].range.toSorted((a, b) => a - b));
      if (String(extent) === String(panel.painter.extent)) continue;
      panel.painter.extent = extent;
      this.on.zoom(panel, extent);
    }
    const outlines = JSON.stringify(selections.map(outlineOf));
    if (outlines === this.drawnLasso) return;
    this.drawnLasso = outlines;
    const xref = selections.at(-1)?.xref;
    const panel = this.panels.find(({ number }) => `x${number}` === xref);
    this.on.lasso(panel, selections.filter((own) => own.xref === xref).map(outlineOf));
  }
}
