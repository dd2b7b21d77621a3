// What Python does behind the notebook's widget, done here on the rows that the page holds.
"use strict";
const page = JSON.parse(document.getElementById("data").textContent);
const figure = document.getElementById("figure");
const count = (number) => number.toLocaleString("en");
const plain = (text) => text.replace(/[&<>$%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const everyRow = page.names.map((_, row) => row);

function unpacked({ dtype, bdata }) {
  const bytes = Uint8Array.from(atob(bdata), (letter) => letter.charCodeAt(0));
  return new { f8: Float64Array, f4: Float32Array, u1: Uint8Array }[dtype](bytes.buffer);
}

function addMenu(name, options, chosen, choose) {
  if (options.length < 2) return;
  const label = document.createElement("label"), menu = document.createElement("select");
  menu.name = name;
  menu.append(...options.map((option, k) => new Option(option, k, false, k === chosen)));
  menu.onchange = () => choose(Number(menu.value));
  label.append(`${name} `, menu);
  document.getElementById("controls").append(label);
}

function say(...parts) {
  document.getElementById("status").textContent = parts.filter(Boolean).join("; ");
}

// The rows inside a box or a lasso on the named axes, by the even-odd rule.
function rowsInside(event, xAxis, yAxis, xs, ys) {
  const box = event.range, lasso = event.lassoPoints;
  if (!(box ?? lasso)?.[xAxis]) return [];
  const us = box ? [0, 1, 1, 0].map((end) => box[xAxis][end]) : lasso[xAxis];
  const vs = box ? [0, 0, 1, 1].map((end) => box[yAxis][end]) : lasso[yAxis];
  return everyRow.filter((row) => us.reduce((isInside, u, k) => {
    const [w, v, z] = [us.at(k - 1), vs[k], vs.at(k - 1)];
    return isInside !== (v > ys[row] !== z > ys[row] && xs[row] < u + ((ys[row] - v) / (z - v)) * (w - u));
  }, false));
}

function offerSelection(rows, header, valuesOf) {
  const line = document.getElementById("selection"), link = line.querySelector("a");
  const among = page.names.length < page.total ? ` among the ${count(page.names.length)} rows that this page holds` : "";
  const quoted = (cells) => cells.map((cell) => `"${String(cell).replaceAll('"', '""')}"`).join(",");
  line.hidden = !rows.length;
  line.querySelector("span").textContent = `${count(rows.length)} selected${among}.`;
  const table = [["name", ...header], ...rows.map((row) => [page.names[row], ...valuesOf(row)])];
  URL.revokeObjectURL(link.href);
  link.href = URL.createObjectURL(new Blob([table.map(quoted).join("\n") + "\n"], { type: "text/csv" }));
}

async function showPoints() {
  const choice = { ...page.start }, groups = unpacked(page.groups);
  let view, xs, ys, depths, isOutlier, layout, selected = new Set();

  function useView(number) {
    view = page.views[number];
    [xs, ys] = view.pair.map((column) => unpacked(page.columns[column]));
    [isOutlier, layout] = [unpacked(view.outlier), structuredClone(view.layout)];
  }

  function marks(style, rows) {
    const text = (row) => `${plain(page.names[row])}<br>depth ${+depths[row].toPrecision(3)}` +
      `${page.groupNames ? " in " + plain(page.groupNames[groups[row]]) : ""}<br>${xs[row]}, ${ys[row]}`;
    return {
      ...style,
      x: rows.map((row) => xs[row]),
      y: rows.map((row) => ys[row]),
      hovertext: rows.map(text),
      marker: { ...style.marker, color: rows.map((row) => groups[row]) },
      selectedpoints: selected.size ? rows.flatMap((row, k) => (selected.has(row) ? [k] : [])) : null,
    };
  }

  // Of many outliers, one for each cell of a few pixels.
  function spacedOut(rows, [left, right], [bottom, top]) {
    const cell = (row) => Math.floor((150 * (xs[row] - left)) / (right - left)) * 111 + Math.floor((110 * (ys[row] - bottom)) / (top - bottom));
    return rows.length <= page.mostMarks ? rows : [...new Map(rows.map((row) => [cell(row), row])).values()];
  }

  async function draw() {
    const [across, up] = [layout.xaxis.range, layout.yaxis.range], [edge, entry, usual, outlying] = view.marks;
    const isHome = String([across, up]) === String([view.layout.xaxis.range, view.layout.yaxis.range]);
    const seen = everyRow.filter((row) => xs[row] >= across[0] && xs[row] <= across[1] && ys[row] >= up[0] && ys[row] <= up[1]);
    const usualRows = seen.filter((row) => !isOutlier[row]).slice(0, page.mostMarks);
    const outliers = spacedOut(seen.filter((row) => isOutlier[row]), across, up);
    const key = { bagplot: [], heatmap: [choice.depth], contours: [choice.depth, choice.levels] }[choice.display];
    depths = unpacked(view.depths[choice.depth]);
    const shapes = view.shapes[[choice.display, ...key].join(" ")];
    const traces = [...shapes, entry, { ...edge, visible: isHome }, marks(usual, usualRows), marks(outlying, outliers)];
    await Plotly.react(figure, traces, layout, page.config);
    document.querySelector("[name=levels]")?.toggleAttribute("disabled", choice.display !== "contours");
    say(view.summary[choice.depth], `${count(usualRows.length + outliers.length)} drawn`, isHome && view.hidden && `${count(view.hidden)} beyond the view`);
  }

  function select(rows) {
    selected = new Set(rows);
    offerSelection(rows, [...view.pair.map((column) => page.columnNames[column]), "depth"], (row) => [xs[row], ys[row], +depths[row].toPrecision(6)]);
  }

  const pairs = page.views.map(({ pair: [x, y] }) => `${page.columnNames[y]} against ${page.columnNames[x]}`);
  addMenu("columns", pairs, 0, (number) => (useView(number), draw()));
  for (const [name, options] of Object.entries(page.menus)) {
    addMenu(name, options, options.indexOf(choice[name]), (k) => ((choice[name] = options[k]), draw()));
  }
  useView(0);
  await draw();
  figure.on("plotly_relayout", (changes) => Object.keys(changes).some((name) => name.includes("range")) && draw());
  figure.on("plotly_selected", (event) => (event?.range || event?.lassoPoints) && select(rowsInside(event, "x", "y", xs, ys)));
  figure.on("plotly_deselect", () => select([]));
}

async function showCurves() {
  const [levels, shapes, local, isFlagged] = [page.levels, page.shapes, page.local, page.flagged].map(unpacked);
  let view = page.views[0], chosen = 0;

  // The last four traces show the chosen curve, as in curve_figure.py.
  function withChosen() {
    const [line, places, strip, ring] = view.traces.slice(-4), length = page.length;
    const part = (array) => (chosen < page.held ? Array.from(array.subarray(chosen * length, (chosen + 1) * length)) : []);
    const values = part(unpacked(view.curves)), scores = part(local).map((score) => score / page.localScale);
    const marked = values.map((value, k) => (scores[k] > page.localCutoff ? value : null));
    return [
      ...view.traces.slice(0, -4),
      { ...line, y: values },
      { ...places, y: marked },
      { ...strip, z: [scores] },
      { ...ring, x: [levels[chosen]], y: [shapes[chosen]] },
    ];
  }

  async function draw() {
    const missing = chosen < page.held ? "" : " (this page does not hold the curve)";
    view.layout.annotations[0].text = plain(`${page.names[chosen]}: ${page.notes[chosen]}${missing}`);
    await Plotly.react(figure, withChosen(), view.layout, page.config);
    say(page.summary, view.note);
  }

  addMenu("channel", page.channels, 0, (k) => ((view = page.views[k]), draw()));
  await draw();
  const placeOf = new Map(page.rows.map((row, place) => [row, place]));
  figure.on("plotly_click", ({ points: [point] }) => {
    const row = point.data.meta?.row ?? point.customdata;
    if (placeOf.has(row)) (chosen = placeOf.get(row)), draw();
  });
  const select = (rows) => offerSelection(rows, ["outlier"], (row) => [Boolean(isFlagged[row])]);
  figure.on("plotly_selected", (event) => (event?.range || event?.lassoPoints) && select(rowsInside(event, "x2", "y2", levels, shapes)));
  figure.on("plotly_deselect", () => select([]));
}

(page.kind === "points" ? showPoints : showCurves)();
