import { dumpRows } from '../../bytes/dump';
import type { Marble, Shown } from '../model';
import { byId, html, update } from './dom';
import { plural, preciseClock } from './format';

export function summaryOf(shown: Shown): string {
  if (shown.form === 'bytes') return plural(shown.size, 'byte');
  if (shown.form === 'text') return plural(shown.size, 'character');
  return shown.form === 'signal' ? shown.type : shown.form === 'value' ? 'a value' : 'hidden';
}

/** What one column's marbles hold, in the order in which it passed. Stages that changed nothing share a box. */
export function drawDetail(marbles: readonly Marble[], clicked?: number): void {
  const groups: Marble[][] = [];
  for (const marble of marbles) {
    const group = groups.at(-1);
    if (group && JSON.stringify(group[0].shown) === JSON.stringify(marble.shown)) group.push(marble);
    else groups.push([marble]);
  }
  const first = marbles.at(0);
  if (!first) {
    update(byId('detail'), html('p', 'empty', 'Nothing has passed since the recording began.'));
    return;
  }
  const skipped = Math.max(...marbles.map((marble) => marble.skipped));
  const what = first.shown.form === 'signal' ? 'Signal' : first.direction === 'up' ? 'Received' : 'Written';
  const unshown = skipped > 0 ? `, after ${plural(skipped, 'other')} that came too fast to show` : '';
  const box = (group: Marble[]) =>
    html(
      'figure',
      `${group[0].shown.form}${group.some(({ number }) => number === clicked) ? ' clicked' : ''}`,
      html(
        'figcaption',
        {},
        html('b', {}, group.map(({ stage }) => stage).join(', ')),
        html('span', 'muted', summaryOf(group[0].shown)),
      ),
      html('pre', { tabindex: 0 }, textOf(group[0].shown)),
    );
  update(
    byId('detail'),
    html('p', 'muted', `${what} at ${preciseClock(first.at)}${unshown}`),
    html('div', 'boxes', ...groups.map(box)),
  );
}

function textOf(shown: Shown): string {
  if (shown.form === 'signal') return shown.text || shown.type;
  if (shown.form !== 'bytes') return shown.form === 'text' && shown.cut ? `${shown.text}…` : shown.text;
  const bytes = Uint8Array.from(atob(shown.base64), (character) => character.charCodeAt(0));
  const rows = dumpRows(bytes, innerWidth <= 720 ? 8 : 16);
  return [
    ...rows,
    ...(shown.size > bytes.length ? [`… and ${plural(shown.size - bytes.length, 'more byte')}`] : []),
  ].join('\n');
}
