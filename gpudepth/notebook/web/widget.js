// The source of a notebook's widget, which asks Python. While one state is being answered, only the latest waits.

class KernelSource {
  constructor(model) {
    Object.assign(this, { model, among: "", id: Math.random(), isAsking: false, waiting: null });
  }

  ask(state) {
    if (this.isAsking) {
      this.waiting = state;
      return;
    }
    Object.assign(this, { isAsking: true, waiting: null });
    this.model.send({ state });
  }

  // Python also answers unasked, when a program selects rows. The controls then follow.
  onAnswer() {
    const [scene, answer] = ["scene", "answer"].map((name) => this.model.get(name));
    const dots = rowsOf(scene.dots);
    this.isAsking = false;
    if (this.waiting) this.ask(this.waiting);
    else this.explorer.adopt(answer.state);
    this.explorer.show({
      state: answer.state,
      scene: { ...scene, dots, outliers: dots.filter((row) => row.isOutlier), lined: rowsOf(scene.lined) },
      answer: { ...answer, table: rowsOf(answer.table), marks: rowsOf(answer.marks), shown: rowsOf(answer.shown) },
    });
  }

  notes() {
    return [];
  }

  refusal(count) {
    return count > this.model.get("about").mostSaved
      ? `${counted(count)} are too many to save from here; .selection has them`
      : "";
  }

  save() {
    this.model.send({ save: this.id });
  }

  onMessage({ saved, rows }) {
    if (saved === this.id) saveCsv(rowsOf(rows), rows.header, "selection.csv");
  }
}

export default {
  render({ model, el }) {
    const source = new KernelSource(model);
    const root = el.appendChild(element("div"));
    source.explorer = new Explorer(root, model.get("about"), model.get("answer").state, source);
    model.on("change:answer", () => source.onAnswer());
    model.on("msg:custom", (message) => source.onMessage(message));
    source.onAnswer();
    return () => Plotly.purge(source.explorer.figureNode);
  },
};
