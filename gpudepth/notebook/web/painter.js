// Paints one panel on a canvas. Shapes come in the panel's coordinates, and marks and labels in pixels.

const WHITE = [1, 1, 1];
const css = (colour, alpha = 1) => `rgba(${colour.map((part) => Math.round(255 * part))},${alpha})`;
const darker = (colour, share = 0.72) => colour.map((part) => share * part);
const along = (ramp, share) => ramp[Math.round(Math.min(1, Math.max(0, share)) * (ramp.length - 1))];

const regularShape = (count, radiusAt, turn = 0) =>
  Array.from({ length: count }, (_, k) => {
    const angle = turn + (2 * Math.PI * k) / count;
    return [radiusAt(k) * Math.sin(angle), -radiusAt(k) * Math.cos(angle)];
  });
const SYMBOLS = {
  star: regularShape(10, (k) => (k % 2 ? 0.45 : 1.1)),
  diamond: regularShape(4, () => 1),
  left: regularShape(3, () => 1, -Math.PI / 2),
  right: regularShape(3, () => 1, Math.PI / 2),
  down: regularShape(3, () => 1, Math.PI),
  up: regularShape(3, () => 1),
};

class Painter {
  constructor(width, height, extent) {
    Object.assign(this, { width, height, extent, canvas: document.createElement("canvas"), labelled: [] });
    const density = Math.max(devicePixelRatio, 1);
    [this.canvas.width, this.canvas.height] = [Math.round(width * density), Math.round(height * density)];
    this.context = this.canvas.getContext("2d", { willReadFrequently: true });
    this.context.scale(this.canvas.width / width, this.canvas.height / height);
    this.context.lineJoin = this.context.lineCap = "round";
  }

  pixel([x, y]) {
    const [left, right, bottom, top] = this.extent;
    return [((x - left) / (right - left)) * this.width, ((top - y) / (top - bottom)) * this.height];
  }

  // The pixel nearest to a place at which a mark can be seen whole.
  pixelInView(place, margin) {
    return isInView(place, this.extent) ? this.pixel(place) : this.inset(this.pixel(place), margin);
  }

  inset([x, y], margin) {
    const within = (value, size) => Math.min(size - margin, Math.max(margin, value));
    return [within(x, this.width), within(y, this.height)];
  }

  // A segment or a point has no area, so it is drawn as a thick stroke.
  polygon(places, style) {
    const isFlat = places.length < 3;
    this.trace(places.map((place) => this.pixel(place)));
    this.context.closePath();
    this.paint(isFlat ? { stroke: style.stroke ?? style.fill, width: 5 } : style);
  }

  line(places, style) {
    this.trace(places.map((place) => this.pixel(place)));
    this.paint(style);
  }

  // Fills between a lower and an upper line, wherever both have a value.
  band(low, high, style) {
    let start = 0;
    for (let k = 0; k <= low.length; k++) {
      if (k < low.length && !Number.isNaN(low[k][1] + high[k][1])) continue;
      if (k > start) this.polygon([...low.slice(start, k), ...high.slice(start, k).reverse()], style);
      start = k + 1;
    }
  }

  mark([x, y], radius, style, symbol) {
    if (symbol) {
      this.trace(SYMBOLS[symbol].map(([u, v]) => [x + radius * u, y + radius * v]));
      this.context.closePath();
    } else {
      this.context.beginPath();
      this.context.arc(x, y, radius, 0, 2 * Math.PI);
    }
    this.paint(style);
  }

  // Picks out the row that is shown.
  ring(pixel, radius, { ink, median }) {
    this.mark(pixel, radius, { stroke: css(ink), width: 4 });
    this.mark(pixel, radius, { stroke: css(median), width: 2 });
  }

  // An image of opacities, whose first row is the bottom one, between the places of three of its corners.
  density(base64, [rows, columns], colour, alpha, corners) {
    const image = new ImageData(columns, rows);
    const opacities = atob(base64);
    const [red, green, blue] = colour.map((part) => 255 * part);
    for (let k = 0, { data } = image; k < opacities.length; k++) {
      data[4 * k] = red;
      data[4 * k + 1] = green;
      data[4 * k + 2] = blue;
      data[4 * k + 3] = alpha * opacities.charCodeAt(k);
    }
    const source = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    source.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
    const [[x, y], across, up] = corners.map((corner) => this.pixel(corner));
    this.context.save();
    this.context.transform(
      (across[0] - x) / columns,
      (across[1] - y) / columns,
      (up[0] - x) / rows,
      (up[1] - y) / rows,
      x,
      y,
    );
    this.context.imageSmoothingQuality = "medium";
    this.context.drawImage(source, 0, 0);
    this.context.restore();
  }

  // Writes on an outline, at a place in view that is clear of the labels before it. Without one it writes nothing.
  labelOn(outline, text, colour) {
    const corners = outline.map((place) => this.pixel(place));
    const spots = edgesOf(corners).flatMap(([[x0, y0], [x1, y1]]) =>
      [0, 0.25, 0.5, 0.75].map((share) => [x0 + share * (x1 - x0), y0 + share * (y1 - y0)]),
    );
    const isFree = ([x, y]) =>
      isInView([x, y], [22, this.width - 22, 10, this.height - 10]) &&
      this.labelled.every(([u, v]) => Math.abs(u - x) > 34 || Math.abs(v - y) > 16);
    const [spot] = spots.filter(isFree).sort(([x0, y0], [x1, y1]) => x1 - y1 - (x0 - y0));
    if (!spot) return;
    this.labelled.push(spot);
    Object.assign(this.context, {
      font: "11px system-ui, sans-serif",
      textAlign: "center",
      textBaseline: "middle",
      fillStyle: css(WHITE, 0.85),
    });
    const width = this.context.measureText(text).width + 5;
    this.context.fillRect(spot[0] - width / 2, spot[1] - 7, width, 14);
    this.context.fillStyle = css(colour);
    this.context.fillText(text, ...spot);
  }

  box(left, top, width, height, fill) {
    this.context.fillStyle = fill;
    this.context.fillRect(left, top, width, height);
  }

  trace(pixels) {
    let isJoined = false;
    this.context.beginPath();
    for (const [x, y] of pixels) {
      const isKnown = !Number.isNaN(x + y);
      if (isKnown && !isJoined) this.context.moveTo(x - 0.01, y);
      if (isKnown) this.context.lineTo(x, y);
      isJoined = isKnown;
    }
  }

  paint({ fill, stroke, width = 1, dash = [] }) {
    if (fill) {
      this.context.fillStyle = fill;
      this.context.fill();
    }
    if (stroke) {
      Object.assign(this.context, { strokeStyle: stroke, lineWidth: width });
      this.context.setLineDash(dash);
      this.context.stroke();
    }
  }
}
