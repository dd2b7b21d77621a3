// Outlines and lines as lists of [x, y]. These only tell what lies in a shape that was drawn; depth comes from Python.

const edgesOf = (outline) => outline.map((end, k) => [outline.at(k - 1), end]);

function isInside([x, y], outline) {
  let isIn = false;
  for (let k = 0, j = outline.length - 1; k < outline.length; j = k++) {
    const [x0, y0] = outline[j];
    const [x1, y1] = outline[k];
    if (y0 > y !== y1 > y && x < x0 + ((y - y0) / (y1 - y0)) * (x1 - x0)) isIn = !isIn;
  }
  return isIn;
}

function distanceToSegment([x, y], [x0, y0], [x1, y1]) {
  const along = ((x - x0) * (x1 - x0) + (y - y0) * (y1 - y0)) / ((x1 - x0) ** 2 + (y1 - y0) ** 2) || 0;
  const share = Math.min(1, Math.max(0, along));
  return Math.hypot(x0 + share * (x1 - x0) - x, y0 + share * (y1 - y0) - y);
}

// Whether an outline holds a point, or passes within that distance of it.
function reaches(outline, point, distance) {
  return (
    isInside(point, outline) ||
    edgesOf(outline).some(([start, end]) => distanceToSegment(point, start, end) <= distance)
  );
}

// Whether a line, which may have gaps, has a point in an outline or crosses it.
function touches(line, outline) {
  const side = ([ax, ay], [bx, by], [cx, cy]) => Math.sign((bx - ax) * (cy - ay) - (by - ay) * (cx - ax));
  const xs = outline.map(([x]) => x);
  const left = Math.min(...xs);
  const right = Math.max(...xs);
  const edges = edgesOf(outline);
  return line.some((end, k) => {
    const start = line[Math.max(k - 1, 0)];
    if (Math.max(start[0], end[0]) < left || Math.min(start[0], end[0]) > right) return false;
    const crosses = ([a, b]) =>
      side(start, end, a) * side(start, end, b) <= 0 && side(a, b, start) * side(a, b, end) < 0;
    return isInside(end, outline) || edges.some(crosses);
  });
}

const isInView = ([x, y], [left, right, bottom, top]) => x >= left && x <= right && y >= bottom && y <= top;

// A value from the whole number of steps that it was sent as.
const decoded = (step, [low, high], steps) => (step === null ? NaN : low + (step / steps) * (high - low));

const LOG_MULTIPLES = [
  [1, 2, 5],
  [1, 3],
];

// The logarithms of round numbers in a range of logarithms, with labels in the data's units.
function logTicks(low, high, most) {
  const span = high - low;
  let values = [];
  if (span < 1) {
    const rough = (10 ** high - 10 ** low) / most;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
    values = Array.from({ length: most + 1 }, (_, k) => (Math.ceil(10 ** low / step) + k) * step);
  } else {
    const multiples = LOG_MULTIPLES.find(({ length }) => length * span <= most + 1) ?? [1];
    const stride = Math.ceil(span / most);
    for (let power = stride * Math.floor(low / stride); power <= high; power += stride) {
      values.push(...multiples.map((multiple) => multiple * 10 ** power));
    }
  }
  return values
    .map((value) => [Math.log10(value), String(+value.toPrecision(12))])
    .filter(([place]) => place >= low && place <= high);
}
