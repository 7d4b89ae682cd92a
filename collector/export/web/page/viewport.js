// Which part of the map is on the screen, as the pointer, the wheel and the keys move it.

const KEY_STEP = 60;
const CLICK_WITHIN = 5;
const MARGIN = 44;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": 1.6, "=": 1.6, "-": 0.625, 0: 0 };

export class Viewport {
  scale = 1;
  x = 0;
  y = 0;
  #all = [];
  #isFitted = true;

  constructor(element, onChange, onClick) {
    this.element = element;
    this.onChange = onChange;
    this.#followPointers(onClick);
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 400), ...this.#within(event));
    });
    element.addEventListener("keydown", (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (event.key in ARROWS) this.#pan(...ARROWS[event.key].map((sign) => sign * KEY_STEP));
      else if (event.key in ZOOM_KEYS) this.zoom(ZOOM_KEYS[event.key]);
      else return;
      event.preventDefault();
    });
    new ResizeObserver(() => (this.#isFitted ? this.fitAll() : onChange())).observe(element);
  }

  get width() { return this.element.clientWidth; }
  get height() { return this.element.clientHeight; }

  place = (point) => [point.x * this.scale + this.x, point.y * this.scale + this.y];

  contains = ([x, y], margin = 0) =>
    x > -margin && y > -margin && x < this.width + margin && y < this.height + margin;

  setPoints(points) {
    this.#all = points;
    if (this.#isFitted) this.fitAll();
  }

  fitAll() {
    this.fit(this.#all, 200);
    this.#isFitted = true;
  }

  fit(points, mostScale) {
    if (!points.length) return;
    const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
    const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
    const room = (size, extent) => Math.max(1, size - 2 * Math.min(MARGIN, size / 10)) / extent;
    this.scale = Math.min(mostScale, room(this.width, right - left), room(this.height, bottom - top));
    this.x = (this.width - this.scale * (left + right)) / 2;
    this.y = (this.height - this.scale * (top + bottom)) / 2;
    this.#isFitted = false;
    this.onChange();
  }

  // A factor of 0 fits the whole network.
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    if (!factor) return this.fitAll();
    const change = Math.min(2000, Math.max(1, this.scale * factor)) / this.scale;
    this.scale *= change;
    this.#pan((this.x - x) * (change - 1), (this.y - y) * (change - 1));
  }

  #pan(dx, dy) {
    this.x += dx;
    this.y += dy;
    this.#isFitted = false;
    this.onChange();
  }

  #within(event) {
    const box = this.element.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  #followPointers(onClick) {
    const pointers = new Map();
    let travelled = 0;
    this.element.addEventListener("pointerdown", (event) => {
      this.element.setPointerCapture(event.pointerId);
      travelled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, this.#within(event));
    });
    this.element.addEventListener("pointermove", (event) => {
      const [before, now] = [pointers.get(event.pointerId), this.#within(event)];
      if (!before) return;
      pointers.set(event.pointerId, now);
      const other = [...pointers.values()].find((point) => point !== now);
      const gap = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
      travelled += Math.hypot(now[0] - before[0], now[1] - before[1]);
      if (other) this.zoom(gap(now) / gap(before), ...other);
      else if (travelled > CLICK_WITHIN) this.#pan(now[0] - before[0], now[1] - before[1]);
    });
    for (const type of ["pointerup", "pointercancel"]) {
      this.element.addEventListener(type, (event) => {
        const wasDown = pointers.delete(event.pointerId);
        if (wasDown && type === "pointerup" && travelled <= CLICK_WITHIN) onClick(...this.#within(event));
      });
    }
  }
}
