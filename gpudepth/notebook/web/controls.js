// The menus, buttons and sliders. Each changes the explorer's state, and `sync` sets them all from a state.
// The user's text only ever becomes a text node, so it is never read as markup.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== false && child !== null));
  return made;
}

class Controls {
  constructor(explorer) {
    this.explorer = explorer;
    this.followers = [];
  }

  sync(state) {
    this.followers.forEach((follow) => follow(state));
  }

  // `chosenIn` gives the place of a state's option, and `changesFor` what choosing one does to the state.
  menu(name, options, chosenIn, changesFor) {
    const menu = element("select", { name }, ...options.map((option, k) => new Option(option, k)));
    menu.onchange = () => this.explorer.change(changesFor(menu.selectedIndex, this.explorer.state));
    this.followers.push((state) => (menu.selectedIndex = chosenIn(state)));
    return element("label", { hidden: options.length < 2 }, name, menu);
  }

  button(text, changes, isEnabledIn) {
    const button = element("button", { type: "button", onclick: () => this.explorer.change(changes) }, text);
    this.followers.push((state) => (button.disabled = !isEnabledIn(state)));
    return button;
  }

  tick(name, isOnIn, changesFor) {
    const box = element("input", {
      type: "checkbox",
      name,
      onchange: () => this.explorer.change(changesFor(box.checked, this.explorer.state)),
    });
    this.followers.push((state) => (box.checked = isOnIn(state)));
    return box;
  }

  // Picks out the contour that holds a share. At its left end it picks out none.
  shareSlider() {
    const slider = element("input", { type: "range", name: "share", className: "share", min: 0, max: 100, step: 5 });
    const output = element("output");
    slider.oninput = () => this.explorer.change({ share: Math.min(slider.valueAsNumber, 99) / 100 || null });
    this.followers.push(({ share }) => {
      slider.value = 100 * (share ?? 0);
      output.value = share ? `${Math.round(100 * share)}%` : "";
    });
    return element("label", {}, "pick out a share", slider, output);
  }

  // A menu of the rulers, and a range on the chosen one, whose ends can be dragged, or the band between them.
  rangeSlider(rulers) {
    const ends = ["from", "to"].map((name) => element("input", { type: "range", name, ariaLabel: name, min: 0 }));
    const band = element("div", { className: "band" });
    const output = element("output");
    const track = element("div", { className: "range" }, band, ...ends);
    const spanOf = (ruler, first, last) => {
      const { stops, texts } = rulers[ruler];
      return { span: { ruler, low: stops[first], high: stops[last], texts: [texts[first], texts[last]] } };
    };
    const moveTo = (...places) =>
      this.explorer.change(spanOf(this.explorer.state.span.ruler, ...places.sort((a, b) => a - b)));
    ends.forEach((end) => (end.oninput = () => moveTo(...ends.map((own) => own.valueAsNumber))));
    band.onpointerdown = (down) => {
      const [first, last] = ends.map((end) => end.valueAsNumber);
      const most = Number(ends[0].max);
      band.setPointerCapture(down.pointerId);
      band.onpointermove = (move) => {
        const shift = Math.min(
          most - last,
          Math.max(-first, Math.round(((move.clientX - down.clientX) / track.clientWidth) * most)),
        );
        if (first + shift !== ends[0].valueAsNumber) moveTo(first + shift, last + shift);
      };
    };
    band.onlostpointercapture = () => (band.onpointermove = null);
    this.followers.push(({ span }) => {
      track.hidden = output.hidden = !span;
      if (!span) return;
      const { stops } = rulers[span.ruler];
      const most = Math.max(stops.length - 1, 1);
      const places = [span.low, span.high].map((value) =>
        Math.max(
          0,
          stops.findLastIndex((stop) => stop <= value),
        ),
      );
      ends.forEach((end, k) => Object.assign(end, { max: stops.length - 1, value: places[k] }));
      Object.assign(band.style, { left: `${(100 * places[0]) / most}%`, right: `${100 - (100 * places[1]) / most}%` });
      output.value = span.texts.join(" to ");
    });
    const order = [...rulers.keys()].sort((a, b) => rulers[b].isTime - rulers[a].isTime);
    const firstQuarter = (ruler) => spanOf(ruler, 0, Math.floor((rulers[ruler].stops.length - 1) / 4));
    const names = ["none", ...order.map((ruler) => rulers[ruler].name)];
    return [
      this.menu(
        "range",
        names,
        ({ span }) => order.indexOf(span?.ruler) + 1,
        (k) => (k ? firstQuarter(order[k - 1]) : { span: null }),
      ),
      track,
      output,
    ];
  }

  // A group's box hides it, and a click on its name selects it.
  groupEntry({ name, colour, count }, number) {
    const toggled = (isOn, { hidden, group }) => ({
      hidden: isOn ? hidden.filter((own) => own !== number) : [...hidden, number],
      group: group === number ? null : group,
    });
    const box = this.tick(`show ${name}`, ({ hidden }) => !hidden.includes(number), toggled);
    const button = element("button", { type: "button", title: `Select these ${counted(count)}` }, name);
    button.onclick = () => {
      const { group, hidden } = this.explorer.state;
      this.explorer.change({ group: group === number ? null : number, hidden: hidden.filter((own) => own !== number) });
    };
    Object.assign(box, { title: "Show or hide this group" }).style.accentColor = css(colour);
    button.style.color = css(darker(colour, 0.8));
    this.followers.push(({ group }) => (button.ariaPressed = String(group === number)));
    return element("span", {}, box, button);
  }
}

// An entry of the legend: a letter in a colour, or else a patch of it.
function keyEntry(text, colour, letter) {
  const symbol = element("span", { className: letter ? "" : "swatch" }, letter ?? "");
  symbol.style[letter ? "color" : "background"] = colour;
  return element("span", {}, symbol, text);
}
