// The source of a page. What Python does behind a notebook's widget is done here on the rows that the page holds.
// It computes no depth, so it has the contours of the groups, but not those of a lasso or a range.

// For megabytes, a plain loop is many times as fast as Uint8Array.from.
function bytesOf(base64) {
  const letters = atob(base64);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < letters.length; k++) bytes[k] = letters.charCodeAt(k);
  return bytes;
}

async function unpacked(id) {
  const bytes = new Blob([bytesOf(document.getElementById(id).textContent)]).stream();
  return new Response(bytes.pipeThrough(new DecompressionStream("deflate"))).json();
}

class PageSource {
  constructor({ about, scenes }, block) {
    const scoreOf = (row) => row.field("score") ?? -Infinity;
    Object.assign(this, { about, scenes, block, rows: rowsOf(block) });
    this.oddestFirst = this.rows.toSorted((a, b) => scoreOf(b) - scoreOf(a) || a.number - b.number);
    this.outliers = this.oddestFirst.filter((row) => row.isOutlier);
    this.holdsAll = this.rows.length === about.total;
    this.among = this.holdsAll ? "" : " that this page holds";
  }

  ask(state) {
    const { view } = this.explorer;
    const { lasso, span, group, hidden, search } = state;
    const key = JSON.stringify([lasso, span, group, hidden]);
    const isActive = Boolean(lasso || span || group !== null);
    const shown = state.shown ?? this.about.firstShown;
    const isInSpan = (value) => value >= span.low && value <= span.high;
    if (key !== this.key) {
      this.key = key;
      this.chosen = this.oddestFirst.filter(
        (row) =>
          !hidden.includes(row.group) &&
          (group === null || row.group === group) &&
          (!span || isInSpan(row.value(span.ruler))) &&
          (!lasso || view.isLassoed(row, lasso)),
      );
    }
    const found = search ? this.chosen.filter((row) => row.matches(search.toLowerCase())) : this.chosen;
    const answer = {
      isActive,
      count: this.chosen.length,
      found: found.length,
      table: found.slice(0, this.about.mostListed),
      marks: isActive ? this.someOf(this.chosen, state) : [],
      shown: this.rows.filter((row) => row.number === shown),
    };
    this.explorer.show({ state, scene: this.scene(state), answer });
  }

  // An even choice of as many rows as can be marked. A page that holds only a part has more than its share of
  // outliers, so those are left out.
  someOf(rows, { pair }) {
    const fair = this.holdsAll ? rows : rows.filter((row) => !row.isOutlier);
    const most = pair === null && this.rows.length > 5000 ? 1000 : 5000;
    return (fair.length ? fair : rows).filter((_, k) => k % Math.ceil(fair.length / most || 1) === 0);
  }

  scene({ isLog, depth, channel }) {
    const { rows: dots, outliers, holdsAll, about } = this;
    if (about.kind === "points") return { panels: this.scenes[`${Number(isLog)} ${depth}`], dots, outliers, holdsAll };
    return {
      ...this.scenes[channel],
      dots,
      lined: about.total <= about.mostLines ? dots : outliers.slice(0, about.mostLines),
    };
  }

  notes({ state }) {
    const { total, outliers, kind } = this.about;
    const { things } = this.explorer.view;
    const held = this.outliers.length;
    const first = held === outliers ? `all ${counted(held)} outliers` : `the ${counted(held)} oddest outliers`;
    return [
      !this.holdsAll &&
        `This page holds ${counted(this.rows.length)} of the ${counted(total)} ${things}: ` +
          `${first}, and others at random. ` +
          `Selections, the table and saved files cover only those; ` +
          `the ${kind === "points" ? "densities" : "bands"} are of all the ${things}.`,
      kind === "points" &&
        (state.lasso || state.span) &&
        "A page has the contours of whole groups only. In a notebook, gpudepth.explore draws those of any selection.",
    ];
  }

  refusal() {
    return "";
  }

  save({ answer }) {
    const name = answer.isActive ? "selection" : this.explorer.view.things;
    const [held, total] = [this.rows.length, this.about.total];
    const part = this.holdsAll ? "" : `a part: the page holds ${held} of ${total} ${this.explorer.view.things}`;
    saveCsv(this.chosen, this.block.header, `${name}${part && "-in-part"}.csv`, part);
  }
}

Promise.all(["content", "rows"].map(unpacked)).then(([content, block]) => {
  const { state, scales, depths } = content;
  const source = new PageSource(content, block);
  source.explorer = new Explorer(
    document.getElementById("explorer"),
    { ...content.about, scales, depths },
    state,
    source,
  );
  source.explorer.change({});
});
