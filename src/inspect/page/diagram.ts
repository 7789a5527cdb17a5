import type { Marble, Stage } from '../model';
import { Columns, type Column } from './columns';
import { drawDetail, summaryOf } from './detail';
import { byId, dataOf, html, svg, update } from './dom';
import { preciseClock, short } from './format';

const ROW = 32;
const AXIS = 22;
const MARGIN = 36;
const TICK = 130;
const MAX_PENDING = 1500;
/** While it follows the newest, a value stays long enough to be read. */
const DWELL_MS = 1500;

interface Lane {
  readonly place: number;
  readonly name: string;
  readonly gone?: boolean;
}

/** The marble diagram: a row for each stage, with the newest events at the right. There is one at a time. */
export class Diagram {
  readonly #flow = svg('g', 'flow');
  readonly #canvas = svg('svg', {}, svg('svg', { x: '100%', overflow: 'visible' }, this.#flow));
  readonly #drawn = new Map<Column, { element: SVGElement; size: number; tick: boolean }>();
  #columns = new Columns();
  #stages: readonly Stage[] = [];
  #lanes: Lane[] = [];
  #pending: Marble[] = [];
  #newest = 0;
  #lastTick = -Infinity;
  #paused = false;
  #hovered = false;
  #chosen: Column | undefined;
  #chosenAt = -Infinity;

  constructor() {
    const track = byId('track');
    track.replaceChildren(this.#canvas);
    // A marble that moves can't be clicked.
    track.onpointerenter = ({ pointerType }) => (this.#hovered = pointerType === 'mouse');
    track.onpointerleave = () => {
      this.#hovered = false;
      this.#advance();
    };
    track.onclick = (event) => {
      const number = Number(dataOf(event, 'number'));
      const column = this.#columns.all.find(({ marbles }) => marbles.some((marble) => marble.number === number));
      if (column) this.#pick(column, number);
    };
    track.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      const { all } = this.#columns;
      const column =
        step && (all[this.#chosen ? all.indexOf(this.#chosen) + step : all.length - 1] as Column | undefined);
      if (!column) return;
      event.preventDefault();
      this.#pick(column);
      this.#drawn.get(column)?.element.scrollIntoView({ block: 'nearest', inline: 'nearest' });
    };
    onresize = () => drawDetail(this.#chosen?.marbles ?? []);
    byId('pause').onclick = () => this.#pause(!this.#paused);
    this.#pause(false);
    drawDetail([]);
  }

  add(stages: readonly Stage[], marbles: readonly Marble[]): void {
    // After a reconnection the server starts again, with a recording that may be a new one.
    if (marbles.length > 0 && marbles[0].number <= this.#newest) [this.#columns, this.#pending] = [new Columns(), []];
    this.#newest = marbles.at(-1)?.number ?? this.#newest;
    this.#stages = stages;
    this.#pending = [...this.#pending, ...marbles].slice(-MAX_PENDING);
    this.#advance();
  }

  #pause(paused: boolean): void {
    this.#paused = paused;
    this.#chosenAt = -Infinity;
    byId('pause').textContent = paused ? 'Resume' : 'Pause';
    if (!paused) byId('track').scrollLeft = 0;
    this.#advance();
  }

  #pick(column: Column, number?: number): void {
    this.#pause(true);
    this.#choose(column, number);
  }

  #choose(column: Column, number?: number): void {
    this.#flow.querySelector('.chosen')?.classList.remove('chosen');
    this.#drawn.get(column)?.element.classList.add('chosen');
    this.#chosen = column;
    this.#chosenAt = performance.now();
    drawDetail(column.marbles, number);
  }

  #advance(): void {
    if (this.#paused || (this.#hovered && this.#drawn.size > 0)) return;
    const fresh = this.#pending.splice(0);
    const relaid = this.#layLanes([...this.#columns.all.flatMap(({ marbles }) => marbles), ...fresh]);
    for (const marble of fresh) this.#columns.add(marble, (each) => this.#rowOf(each));
    const { all } = this.#columns;
    const kept = new Set(all);
    for (const [column, { element }] of this.#drawn) {
      if (kept.has(column)) continue;
      element.remove();
      this.#drawn.delete(column);
    }
    for (const column of all) if (relaid || this.#drawn.get(column)?.size !== column.marbles.length) this.#draw(column);
    const [left, right] = [all.at(0)?.x ?? 0, all.at(-1)?.x ?? 0];
    this.#canvas.setAttribute('width', `${right - left + 2 * MARGIN}`);
    this.#canvas.setAttribute('height', `${AXIS + this.#lanes.length * ROW}`);
    this.#flow.style.transform = `translateX(${-right - MARGIN}px)`;

    const telling = all.slice(-12).filter(({ marbles }) => marbles[0].shown.form !== 'signal');
    const best = telling.reduce((a, b) => (b.marbles.length >= a.marbles.length ? b : a), telling[0]) as
      Column | undefined;
    const next = best ?? all.at(-1);
    const isDue = performance.now() - this.#chosenAt >= DWELL_MS || fresh.length === 0;
    if (next && (isDue || !this.#chosen || this.#chosen === next)) this.#choose(next);
  }

  /** A stage that has left the pipeline keeps its row while it has marbles. Returns whether the rows have changed. */
  #layLanes(marbles: readonly Marble[]): boolean {
    const present: Lane[] = this.#stages.filter(({ name }) => name !== 'RxJS operators');
    const gone = new Map(marbles.map(({ place, stage }) => [place, { place, name: stage, gone: true }]));
    for (const { place } of present) gone.delete(place);
    const lanes = [...present.slice(0, 1), ...gone.values(), ...present.slice(1)];
    const changed = lanes.map(({ place }) => place).join() !== this.#lanes.map(({ place }) => place).join();
    this.#lanes = lanes;
    const label = ({ name, gone: left }: Lane) => html('div', { class: left && 'gone', title: name }, name);
    update(byId('lanes'), ...lanes.map(label));
    return changed;
  }

  #rowOf({ place }: Marble): number {
    return this.#lanes.findIndex((lane) => lane.place === place);
  }

  #draw(column: Column): void {
    const { x, marbles } = column;
    const before = this.#drawn.get(column);
    const tick = before?.tick ?? Math.abs(x - this.#lastTick) >= TICK;
    const ys = marbles.map((marble) => AXIS + (this.#rowOf(marble) + 0.5) * ROW);
    const element = svg(
      'g',
      {
        class: `column ${classOf(marbles[0])}${column === this.#chosen ? ' chosen' : ''}`,
        transform: `translate(${x})`,
      },
      svg('rect', {
        class: 'band',
        x: -11,
        y: AXIS,
        width: 22,
        height: this.#lanes.length * ROW,
        rx: 8,
        'data-number': marbles[0].number,
      }),
      tick && svg('text', { class: 'tick', y: 14 }, preciseClock(marbles[0].at).slice(0, -2)),
      svg('line', { y1: Math.min(...ys), y2: Math.max(...ys) }),
      ...marbles.map((marble, index) => shapeOf(marble, ys[index])),
    );
    if (tick && !before) this.#lastTick = x;
    if (before) before.element.replaceWith(element);
    else this.#flow.append(element);
    this.#drawn.set(column, { element, size: marbles.length, tick });
  }
}

function classOf({ shown, direction }: Marble): string {
  return shown.form === 'signal' ? (shown.failed ? 'failure' : 'signal') : direction;
}

function shapeOf(marble: Marble, y: number): SVGElement {
  const { number, shown, skipped, stage } = marble;
  return svg(
    'g',
    { class: `marble ${shown.form}`, transform: `translate(0 ${y})`, 'data-number': number },
    svg('title', {}, `${stage}: ${summaryOf(shown)}`),
    shown.form === 'signal' ? svg('path', { d: 'M0-7 7 0 0 7-7 0z' }) : svg('circle', { r: 8 }),
    svg('text', { class: 'glyph', y: 3 }, { bytes: '01', text: 'a', value: '{}', hidden: '×', signal: '' }[shown.form]),
    skipped > 0 && svg('text', { class: 'skipped', y: -10 }, `+${short(skipped)}`),
  );
}
