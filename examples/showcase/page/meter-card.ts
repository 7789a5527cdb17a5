const SPAN_MS = 30_000;
const [WIDTH, HEIGHT] = [300, 80];

export function find(selector: string, within: ParentNode = document): HTMLElement {
  const element = within.querySelector<HTMLElement>(selector);
  if (!element) throw new Error(`The page has no ${selector}`);
  return element;
}

/** One meter's name, reading, chart and button. What a device sent is only ever set as text. */
export class MeterCard {
  readonly element = find('article', (find('#meter') as HTMLTemplateElement).content).cloneNode(true) as HTMLElement;
  #points: { at: number; watts: number }[] = [];

  constructor(name: string, command: (action: 'on' | 'off') => void) {
    find('h2', this.element).textContent = name;
    find('button', this.element).onclick = () => command(this.#on ? 'off' : 'on');
  }

  get #on(): boolean {
    return this.#points.at(-1)?.watts !== 0;
  }

  add(watts: number, at = Date.now()): void {
    const points = [...this.#points, { at, watts }].sort((a, b) => a.at - b.at).slice(-600);
    this.#points = points.filter((point) => point.at > points[points.length - 1].at - SPAN_MS);
  }

  draw(): void {
    const values = this.#points.map(({ watts }) => watts);
    const [low, high] = [Math.min(0, ...values), Math.max(1, ...values)];
    const x = (at: number) => WIDTH * (1 - (Date.now() - at) / SPAN_MS);
    const y = (watts: number) => HEIGHT - 1 - ((HEIGHT - 6) * (watts - low)) / (high - low);
    const line = this.#points.map(({ at, watts }) => `${x(at)},${y(watts)}`).join(' ');
    const [first, last] = [this.#points[0], this.#points[this.#points.length - 1]];
    find('polyline', this.element).setAttribute('points', line);
    find('polygon', this.element).setAttribute('points', `${x(first.at)},${y(0)} ${line} ${x(last.at)},${y(0)}`);
    find('strong', this.element).textContent = last.watts.toLocaleString();
    find('small', this.element).textContent = `Last 30 s, peak ${Math.max(...values).toLocaleString()} W`;
    const button = find('button', this.element);
    const label = this.#on ? 'Switch off' : 'Switch on';
    if (button.textContent !== label) button.textContent = label;
  }
}
