import type { Cause, Close } from '../model';
import { byId, dataOf, html, update } from './dom';
import { clock, duration, whole } from './format';

let shown: readonly Cause[] = [];
let chosen: string | undefined;

byId('causes').onclick = (event) => {
  chosen = dataOf(event, 'cause') ?? chosen;
  drawCauses(shown);
};

/** A button for each cause, and the newest closes of the chosen one. */
export function drawCauses(causes: readonly Cause[]): void {
  const open = causes.find(({ cause }) => cause === chosen) ?? causes.at(0);
  const button = ({ cause, count, failed }: Cause) =>
    html(
      'button',
      { type: 'button', class: failed && 'failed', 'data-cause': cause, 'aria-pressed': `${cause === open?.cause}` },
      cause,
      html('b', {}, whole(count)),
    );
  shown = causes;
  if (!open) update(byId('causes'), html('p', 'empty', 'No session has closed yet.'));
  else
    update(byId('causes'), html('div', 'chips', ...causes.map(button)), html('ol', 'closes', ...open.recent.map(line)));
}

function line({ id, at, source, remote, ageMs, message }: Close): HTMLElement {
  return html(
    'li',
    {},
    html('time', 'muted', clock(at)),
    html('a', { href: `#${id}` }, `${id}`),
    html('span', 'who', html('bdi', {}, source), ' ', html('span', 'muted', `${remote} · after ${duration(ageMs)}`)),
    html('bdi', 'why', message),
  );
}
