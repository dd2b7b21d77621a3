// The rows that Python sends column by column, as objects; and their way out, as text and as CSV.

const counted = (number) => number.toLocaleString("en");
const outlierCount = (count) => `${counted(count)} ${count === 1 ? "outlier" : "outliers"}`;

class Row {
  constructor(block, k) {
    this.block = block;
    this.k = k;
    this.number = block.numbers[k];
    this.group = block.groups[k];
    this.isOutlier = Boolean(block.fields && this.field("is_outlier"));
  }

  get name() {
    return this.block.names?.[this.k] ?? `row ${this.block.cells[0][this.k]}`;
  }

  get cells() {
    return this.block.cells.map((column) => column[this.k]);
  }

  get local() {
    return this.block.local[this.k];
  }

  field(name) {
    return this.block.cells[this.block.fields[name]][this.k];
  }

  line(channel) {
    return this.block.lines[channel][this.k];
  }

  // Its value on an axis or a ruler, in the data's units.
  value(axis) {
    const place = this.block.places[axis];
    return (typeof place === "number" ? this.block.cells[place] : place)[this.k] ?? NaN;
  }

  // Whether the text, in lower case, is in its name or in one of its labels.
  matches(text) {
    const labels = this.cells.slice(0, this.block.fields.depth).filter((cell) => typeof cell === "string");
    return [this.name, `row ${this.block.cells[0][this.k]}`, ...labels].some((label) =>
      label.toLowerCase().includes(text),
    );
  }

  // Its name, its first few cells, and the lines given, then its depth and its verdict.
  description(lines, mostCells = 12) {
    const { header, fields } = this.block;
    const cells = this.cells;
    const brief = (cell) => (typeof cell === "number" && !Number.isInteger(cell) ? +cell.toPrecision(7) : cell);
    const own = header
      .slice(0, Math.min(fields.depth, mostCells))
      .map((name, k) => [name, cells[k]])
      .filter(([name, cell]) => cell !== null && String(cell) !== this.name && `${name} ${cell}` !== this.name)
      .map(([name, cell]) => `${name}: ${brief(cell)}`);
    const depth = this.field("depth");
    const reason = this.field("reason");
    return [
      this.name,
      ...own,
      depth !== null && `depth: ${+depth.toPrecision(3)}`,
      ...lines,
      this.isOutlier ? `outlier: ${reason}` : reason,
    ];
  }
}

const rowsOf = (block) => block?.numbers.map((_, k) => new Row(block, k)) ?? [];

// An apostrophe keeps a spreadsheet from taking a text for a formula.
function csvCell(cell) {
  if (typeof cell !== "string") return String(cell ?? "");
  const isFormula = /^([\t\r\n]|\s*[=+\-@].)/s.test(cell) && !Number.isFinite(+cell);
  return `"${isFormula ? "'" : ""}${cell.replaceAll('"', '""')}"`;
}

// Offers rows as a file, in the order of the data. One that has only a part of them says so in each row.
function saveCsv(rows, header, name, part) {
  const lines = rows.toSorted((a, b) => a.number - b.number).map((row) => (part ? [...row.cells, part] : row.cells));
  const text = [part ? [...header, "coverage"] : header, ...lines].map((cells) => cells.map(csvCell).join(",") + "\n");
  const link = Object.assign(document.createElement("a"), {
    href: URL.createObjectURL(new Blob(text, { type: "text/csv" })),
    download: name,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
