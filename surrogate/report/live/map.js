// The map: ground, zones and landmarks on a canvas, with pan and zoom. Places are in the site's metres.

const INK = "#1a1a1a";

export class ZoneMap {
  constructor(canvas, model, ground, clicked) {
    Object.assign(this, { canvas, model, ground, zones: null, estimate: "conservative", marked: null });
    this.fit();
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 500), this.placeOf(event));
    }, { passive: false });
    canvas.onkeydown = (event) => {
      const move = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }[event.key];
      if (!move) return;
      event.preventDefault();
      this.pan(...move);
    };
    this.followPointers(clicked);
  }

  // One pointer pans, two pinch, and one that hardly moves is a click.
  followPointers(clicked) {
    const down = new Map();
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    let moved = 0;
    this.canvas.onpointerdown = (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      down.set(event.pointerId, event);
      moved = down.size > 1 ? Infinity : 0;
    };
    this.canvas.onpointermove = (event) => {
      const before = down.get(event.pointerId);
      if (!before) return;
      const other = [...down.values()].find((pointer) => pointer !== before);
      down.set(event.pointerId, event);
      moved += apart(event, before);
      if (other) this.zoom(apart(event, other) / apart(before, other), this.placeOf(other));
      else this.pan(event.clientX - before.clientX, event.clientY - before.clientY);
    };
    this.canvas.onpointerup = this.canvas.onpointercancel = (event) => {
      if (down.delete(event.pointerId) && moved < 5 && event.type === "pointerup") clicked(this.placeOf(event));
    };
  }

  placeOf(event) {
    const { x, y, width, height } = this.canvas.getBoundingClientRect();
    return [this.x + (event.clientX - x - width / 2) / this.scale, this.y - (event.clientY - y - height / 2) / this.scale];
  }

  pixel(x, y) {
    return [this.canvas.clientWidth / 2 + (x - this.x) * this.scale, this.canvas.clientHeight / 2 - (y - this.y) * this.scale];
  }

  pan(right, down) {
    const [west, east, south, north] = this.model.extent;
    this.x = Math.min(Math.max(this.x - right / this.scale, west), east);
    this.y = Math.min(Math.max(this.y + down / this.scale, south), north);
    this.draw();
  }

  zoom(factor, [x, y] = [this.x, this.y]) {
    const whole = this.canvas.clientWidth / (this.model.extent[1] - this.model.extent[0]);
    const scale = Math.min(Math.max(this.scale * factor, whole / 8), whole * 100);
    this.x = x + ((this.x - x) * this.scale) / scale;
    this.y = y + ((this.y - y) * this.scale) / scale;
    this.scale = scale;
    this.draw();
  }

  // On the zone, with room for it to turn; or on the whole site.
  fit() {
    let [west, east, south, north] = this.model.extent;
    const flat = this.zones?.conservative.rings.flat() ?? [];
    if (flat.length) {
      const ends = (axis) => flat.filter((_, n) => n % 2 === axis).reduce(([a, b], at) => [Math.min(a, at), Math.max(b, at)], [Infinity, -Infinity]);
      const [[left, right], [bottom, top]] = [ends(0), ends(1)];
      const room = Math.max(0.35 * Math.max(right - left, top - bottom), (east - west) / 20);
      [west, east] = [Math.max(left - room, west), Math.min(right + room, east)];
      [south, north] = [Math.max(bottom - room, south), Math.min(top + room, north)];
    }
    [this.x, this.y] = [(west + east) / 2, (south + north) / 2];
    this.scale = Math.min(this.canvas.clientWidth / (east - west), this.canvas.clientHeight / (north - south));
    this.draw();
  }

  path(zone) {
    const path = new Path2D();
    for (const ring of this.zones[zone].rings) {
      for (let n = 0; n < ring.length; n += 2) path[n ? "lineTo" : "moveTo"](...this.pixel(ring[n], ring[n + 1]));
    }
    return path;
  }

  draw() {
    const { canvas } = this;
    [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
    const pen = canvas.getContext("2d");
    const [west, east, south, north] = this.model.extent;
    const box = [...this.pixel(west, north), (east - west) * this.scale, (north - south) * this.scale];
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(this.ground, ...box);
    pen.strokeRect(...box);
    if (this.zones) {
      const outer = this.path(this.estimate);
      pen.fillStyle = "#fdb863a0";
      pen.fill(outer, "evenodd");
      pen.fillStyle = "#8c2d04b8";
      pen.fill(this.path("certain"), "evenodd");
      Object.assign(pen, { strokeStyle: "#0072b2", lineWidth: 2.2, lineJoin: "round" }).stroke(outer);
      pen.setLineDash([5, 4]);
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1.3 }).stroke(this.path("deterministic"));
      pen.setLineDash([]);
    }
    this.drawLandmarks(pen);
  }

  drawLandmarks(pen) {
    const write = (text, x, y, font = "13px", colour = INK, halo = "white") => {
      Object.assign(pen, { font: `${font} system-ui, sans-serif`, fillStyle: colour, strokeStyle: halo, lineWidth: 3 });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    };
    Object.assign(pen, { textBaseline: "middle", textAlign: "center" });
    for (const source of this.model.sources) write("★", ...this.pixel(...source), "20px", "white", INK);
    for (const place of this.model.places) write("●", ...this.pixel(place.x, place.y), "11px", "white", INK);
    if (this.marked) write("✕", ...this.pixel(...this.marked), "bold 18px");
    pen.textAlign = "left";
    for (const place of this.model.places.length <= 30 ? this.model.places : []) {
      const [x, y] = this.pixel(place.x, place.y);
      write(place.name.slice(0, 40), x + 8, y - 8);
    }
    const power = 10 ** Math.floor(Math.log10(130 / this.scale));
    const bar = [5, 2, 1].map((step) => step * power).find((length) => length * this.scale <= 130);
    const bottom = this.canvas.clientHeight - 14;
    write(bar >= 1000 ? `${bar / 1000} km` : `${bar} m`, 14, bottom - 11);
    pen.fillRect(14, bottom, bar * this.scale, 4);
    pen.translate(this.canvas.clientWidth - 29, 165);
    pen.rotate((this.model.north * Math.PI) / 180);
    pen.textAlign = "center";
    write("▲", 0, -8, "16px");
    write("N", 0, 9, "bold 14px");
  }
}
