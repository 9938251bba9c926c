"use strict";

// Takes over the first map, which then zooms and pans. Returns a function that draws a node on it.
function liveMap(section, map) {
  const MOST_ZOOM = 64, MOST_MARKS = 400, MOST_LABELS = 24, FONT = 12, CROSS = 5;
  const svg = section.querySelector("svg"), layer = (name) => svg.querySelector("." + name);
  const { width, height } = svg.viewBox.baseVal;
  const ruler = document.createElement("canvas").getContext("2d");
  const places = [...map.customers, ...map.sites].map(([name, label, x, y, plant]) => ({ name, label, x, y, plant }));
  const view = { zoom: 1, x: 0, y: 0 }; // a point p of the sheet is drawn at zoom * p + (x, y)
  let state, pixel, waiting; // pixel is one of the screen's, in the sheet's units

  function shape(tag, attributes, text) {
    const made = document.createElementNS(svg.namespaceURI, tag);
    for (const key in attributes) made.setAttribute(key, attributes[key]);
    if (text) made.textContent = text;
    return made;
  }

  const at = (place) => ({ x: view.zoom * place.x + view.x, y: view.zoom * place.y + view.y });
  const inside = ({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height;
  const count = (number) => number.toLocaleString("en");
  const markScale = () => Math.min(Math.sqrt(view.zoom), Math.max(pixel, 1));
  const siteRadius = (units) => markScale() * (4 + (map.widest - 4) * Math.sqrt(units / map.largest));

  function site(place, k) {
    const [units, ordered, removed, closed] = ["units", "ordered", "removed", "closed"].map((key) => state[key][k]);
    const notes = [ordered && `${count(ordered)} ordered`, removed && `${count(removed)} removed`, closed && "closed"];
    return {
      ...place, ...at(place), site: true, closed,
      label: place.label + (closed ? " (closed)" : ""),
      radius: siteRadius(Math.max(units, ordered)),
      ring: removed && siteRadius(units + removed),
      kind: ordered ? "ordered" : units ? "" : "empty",
      rank: [closed, ordered, units],
      figures: [`${map.unit} ${count(units)}`, ...notes].filter(Boolean).join(", "),
    };
  }

  function customer(place, k) {
    const short = state.short[k];
    return {
      ...place, ...at(place),
      radius: markScale() * (2 + 0.03 * state.demand[k]),
      kind: short ? "unserved" : "",
      rank: [0, Math.sign(short), state.demand[k]],
      figures: short ? `${short}% unserved` : state.demand[k] ? "fully served" : "no demand",
    };
  }

  // Those in view that matter most, so zooming in shows more of a large network.
  function chosen(marks) {
    const before = (a, b) => b.rank.map((value, k) => value - a.rank[k]).find(Boolean) ?? 0;
    return marks.filter(inside).sort(before).slice(0, MOST_MARKS);
  }

  function drawn({ x, y, radius, plant, kind, name, figures }) {
    const side = 1.8 * radius;
    const made = plant
      ? shape("rect", { x: x - side / 2, y: y - side / 2, width: side, height: side, class: kind })
      : shape("circle", { cx: x, cy: y, r: radius, class: kind });
    made.append(shape("title", {}, `${name}: ${figures}`));
    return made;
  }

  function shrunk({ x, y, ring, closed }) {
    const arm = CROSS * pixel, cross = `M${x - arm} ${y - arm}l${2 * arm} ${2 * arm}m0 ${-2 * arm}l${-2 * arm} ${2 * arm}`;
    return [ring && shape("circle", { cx: x, cy: y, r: ring }), closed && shape("path", { d: cross })].filter(Boolean);
  }

  function routes(toHubs) {
    const ends = state.flows.filter(([, to]) => to >= map.customers.length === toHubs);
    const lines = ends.map(([from, to, share]) => [at(places[from]), at(places[to]), share]);
    return lines.filter(([a, b]) => inside(a) || inside(b)).slice(0, MOST_MARKS)
      .map(([a, b, share]) => shape("path", { d: `M${a.x} ${a.y}L${b.x} ${b.y}`, "stroke-width": 0.5 + share / 20 }));
  }

  function scaleBar() {
    const most = (width / 6 / view.zoom) * map.miles, power = 10 ** Math.floor(Math.log10(most));
    const miles = power * [5, 2, 1].find((digit) => digit === 1 || digit * power <= most);
    const length = (miles / map.miles) * view.zoom, short = (x) => x.toLocaleString("en", { maximumSignificantDigits: 3 });
    const words = `${short(miles)} mi (${short(miles * 1.609344)} km)`;
    layer("scale").replaceChildren(shape("path", { d: `M0 -5V0H${length}V-5` }), shape("text", { x: length + 8 }, words));
    return { x: 0, y: height, wide: length + 30 + textWidth(words), high: 16 + FONT * pixel };
  }

  const textWidth = (text) => ruler.measureText(text).width * pixel;

  // Each label takes the first free side of its mark. Boxes are a middle, half a width and half a height.
  function labels(marks, boxes) {
    const circles = marks.filter((one) => one.site).map(({ x, y, radius }) => ({ x, y, wide: 0.7 * radius, high: 0.7 * radius }));
    const apart = (a, b) => Math.abs(a.x - b.x) >= a.wide + b.wide || Math.abs(a.y - b.y) >= a.high + b.high;
    const fits = (box) => box.x > box.wide && box.x < width - box.wide && box.y > box.high && box.y < height - box.high;
    const found = new Map(), most = MOST_LABELS / Math.max(pixel / 1.4, 1);
    for (const [k, mark] of marks.entries()) {
      if (found.size >= most) break;
      const wide = textWidth(mark.label) / 2 + 3 * pixel, high = 0.75 * FONT * pixel;
      const reach = Math.max(mark.radius, mark.ring || 0, mark.closed ? CROSS * pixel : 0) + 1;
      const sides = [[1, 0], [-1, 0], [0, -1], [0, 1]]
        .map(([dx, dy]) => ({ x: mark.x + dx * (reach + wide), y: mark.y + dy * (reach + high), wide, high }))
        .filter((box) => fits(box) && boxes.every((other) => apart(box, other)));
      const clearOf = (others) => sides.find((box) => others.every((other) => apart(box, other)));
      const box = clearOf(circles) ?? clearOf(circles.slice(0, k));
      if (!box || found.has(mark.name)) continue;
      boxes.push(box);
      found.set(mark.name, shape("text", { x: box.x, y: box.y, class: mark.site ? "site" : "" }, mark.label));
    }
    return found.values();
  }

  function draw() {
    waiting = false;
    pixel = width / (svg.clientWidth || width);
    ruler.font = `600 ${FONT}px ${getComputedStyle(svg).fontFamily}`;
    const sites = chosen(places.slice(map.customers.length).map(site));
    const customers = chosen(places.slice(0, map.customers.length).map(customer));
    svg.classList.toggle("zoomed", view.zoom > 1);
    layer("labels").style.fontSize = layer("scale").style.fontSize = `${FONT * pixel}px`;
    layer("ground").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.zoom})`);
    layer("supplies").replaceChildren(...routes(true));
    layer("flows").replaceChildren(...routes(false));
    layer("sites").replaceChildren(...[...sites].sort((a, b) => b.radius - a.radius).map(drawn));
    layer("customers").replaceChildren(...customers.map(drawn).reverse());
    layer("shrunk").replaceChildren(...sites.flatMap(shrunk));
    layer("labels").replaceChildren(...labels([...sites, ...customers], [scaleBar()]));
  }

  // Zoom by `factor` about the point `from`, and bring that point to `to`.
  function move(factor, from, to = from) {
    const zoom = Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM);
    for (const [axis, size] of [["x", width], ["y", height]]) {
      const offset = to[axis] - ((from[axis] - view[axis]) * zoom) / view.zoom;
      view[axis] = Math.min(Math.max(offset, size * (1 - zoom)), 0);
    }
    view.zoom = zoom;
    waiting ||= requestAnimationFrame(draw);
  }

  const middle = { x: width / 2, y: height / 2 };
  const pan = (dx, dy) => () => move(1, middle, { x: middle.x + (dx * width) / 6, y: middle.y + (dy * height) / 6 });
  const keys = {
    "+": () => move(2, middle), "=": () => move(2, middle), "-": () => move(0.5, middle), 0: () => move(0, middle),
    ArrowLeft: pan(1, 0), ArrowRight: pan(-1, 0), ArrowUp: pan(0, 1), ArrowDown: pan(0, -1),
  };
  const point = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const fingers = new Map();

  function grip() {
    const [a, b = a] = fingers.values();
    return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, spread: Math.hypot(a.x - b.x, a.y - b.y) || 1 };
  }

  function listen(type, handler) {
    svg.addEventListener(type, handler, { passive: false });
  }

  listen("pointerdown", (event) => {
    if (event.button) return;
    fingers.set(event.pointerId, point(event));
    svg.setPointerCapture(event.pointerId);
  });
  listen("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = grip();
    fingers.set(event.pointerId, point(event));
    move(grip().spread / before.spread, before, grip());
  });
  for (const type of ["pointerup", "pointercancel"]) listen(type, (event) => fingers.delete(event.pointerId));
  listen("pointerover", (event) => {
    const title = event.target.querySelector(":scope > title");
    if (title) section.querySelector("#pointed").textContent = title.textContent;
  });
  listen("dblclick", (event) => move(2, point(event)));
  listen("wheel", (event) => {
    if (!event.ctrlKey && document.activeElement !== svg) return; // a reader who scrolls past the map is not caught
    event.preventDefault();
    move(2 ** -Math.max(Math.min(event.deltaY / 100, 1), -1), point(event));
  });
  listen("keydown", (event) => {
    if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  });
  for (const button of section.querySelectorAll("[data-key]")) button.onclick = keys[button.dataset.key];
  new ResizeObserver(draw).observe(svg);
  layer("narrow").remove();
  svg.tabIndex = 0;
  svg.classList.add("live");
  svg.setAttribute("role", "application");

  return (node, when) => {
    state = map.states[node];
    svg.ariaLabel = `Map: ${when}. Plus and minus zoom, and the arrow keys pan.`;
    draw();
  };
}
