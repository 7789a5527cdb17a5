import type { HoldExplanation, Snapshot, Stage } from '../model';
import { byId, html, update, type Child } from './dom';
import { bytes, duration, plural, short, whole } from './format';

/** Most holds come and go with each message, and would only flicker. */
const LASTING_MS = 100;
const RATE_MS = 1500;
const SUBJECTS = { reads: 'Reads', writes: 'Writes', close: 'The close' };

/** A session as a row of stages, with the traffic between them. */
export class PipelineView {
  #history: Snapshot[] = [];

  draw(snapshot: Snapshot): void {
    const { stages, remote, ageMs, state } = snapshot;
    this.#history = [...this.#history.filter((older) => ageMs - older.ageMs <= RATE_MS).slice(-20), snapshot];
    const [before] = this.#history;
    const rate = (count: (of: Snapshot) => number | undefined) => {
      const change = (count(snapshot) ?? 0) - (count(before) ?? Infinity);
      return change > 0 && state !== 'closed' ? (1000 * change) / Math.max(ageMs - before.ageMs, 500) : 0;
    };
    const holds = snapshot.holds.filter((hold) => hold.ageMs >= LASTING_MS);
    const outside = holds.filter(({ stage }) => stage === undefined);
    // A read hold stops all that is beneath its owner.
    const stoppedUpTo = Math.max(-1, ...holds.map(({ what, stage }) => (what === 'reads' ? (stage ?? Infinity) : -1)));
    const writesHeld = holds.some(({ what }) => what === 'writes');
    const wireTo = (index: number, beneath: number) => {
      const same = (of: Snapshot) => of.stages.find(({ place }) => place === stages[beneath].place);
      const [up, down] = [rate((of) => same(of)?.messagesOut), rate((of) => same(of)?.writes)];
      return wire(lane('up', up, short, index <= stoppedUpTo), lane('down', down, short, false));
    };

    const parts = [
      html(
        'div',
        'stage peer',
        html('h3', {}, 'Peer'),
        html('bdi', 'muted', ...remote.split(/(?=:\d+$)/).flatMap((part) => [part, html('wbr')])),
      ),
    ];
    stages.forEach((stage, index) => {
      const own = holds.filter((hold) => hold.stage === index);
      const branch = stage.beneath !== undefined && stage.beneath !== index - 1 && `on ${stages[stage.beneath].name}`;
      if (stage.beneath !== undefined) parts.push(wireTo(index, stage.beneath));
      else {
        const [up, down] = [rate((of) => of.bytesRead), rate((of) => of.bytesWritten)];
        parts.push(wire(lane('up', up, bytes, stoppedUpTo >= 0), lane('down', down, bytes, writesHeld)));
      }
      parts.push(card(stage, own, branch));
    });
    if (outside.length > 0) {
      const owners = [...new Set(outside.map(({ owner }) => owner))].join(', ');
      parts.push(wireTo(stages.length, stages.length - 1));
      parts.push(html('div', 'stage outside holding', html('h3', {}, owners), badge(outside)));
    }
    update(byId('pipeline'), ...parts);
    const free = html('li', 'muted', state === 'closed' ? 'This is how it stood when it closed.' : 'Nothing holds it.');
    update(byId('holds'), ...(holds.length > 0 ? holds.map(sentence) : [free]));
  }
}

function lane(direction: string, rate: number, format: (rate: number) => string, held: boolean): HTMLElement {
  const classes = `lane ${direction}${held ? ' held' : rate > 0 ? ' flowing' : ''}`;
  return html('div', classes, html('span', {}, held ? 'held' : rate > 0 ? `${format(rate)}/s` : ''), html('i'));
}

const wire = (up: HTMLElement, down: HTMLElement) => html('div', 'wire', up, down);

function badge(holds: readonly HoldExplanation[]): HTMLElement {
  const what = holds.some((hold) => hold.what === 'reads') ? 'reads' : holds[0].what;
  return html('span', 'badge', `holds ${what}`);
}

function card(stage: Stage, holds: readonly HoldExplanation[], branch: string | false): HTMLElement {
  const { name, messagesIn, messagesOut, waitingMessages, waitingBytes, note } = stage;
  const [, label = name, kind] = /^(.*) \((\w+)\)$/.exec(name) ?? ([] as undefined[]);
  const count = (value: number) => (value < 100_000 ? whole(value) : short(value));
  const waiting = [
    note,
    waitingMessages > 0 && `${plural(waitingMessages, 'message')} waiting`,
    waitingBytes > 0 && `${bytes(waitingBytes)} to write`,
  ];
  return html(
    'div',
    { class: holds.length > 0 ? 'stage holding' : 'stage', 'data-name': name },
    html('h3', {}, label, kind && html('small', {}, ` ${kind}`)),
    html(
      'span',
      'counts',
      ...[`${count(messagesIn)} in`, `${count(messagesOut)} out`].map((text) => html('span', {}, text)),
    ),
    branch && html('span', 'muted', branch),
    ...waiting.map((text): Child => text && html('bdi', 'note', text)),
    holds.length > 0 && badge(holds),
  );
}

function sentence({ what, owner, through, count, ageMs, waitsForSession: other }: HoldExplanation): HTMLElement {
  return html(
    'li',
    {},
    `${SUBJECTS[what]} ${what === 'close' ? 'has' : 'have'} been held for `,
    html('b', {}, duration(ageMs)),
    ' by ',
    html('b', {}, owner),
    count > 1 && ` (${whole(count)} times)`,
    through.length > 0 && `, through ${through.join(' and ')}`,
    other !== undefined && ', which waits for ',
    other !== undefined && html('a', { href: `#${other}` }, `session ${other}`),
    '.',
  );
}
