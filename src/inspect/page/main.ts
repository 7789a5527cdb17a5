import { EMPTY, catchError, fromEvent, startWith, switchMap } from 'rxjs';
import { connectGateway } from '../../gateway/client/connect-gateway';
import { connectWebSocket } from '../../transports/websocket/connect-browser';
import type { Routes } from '../routes';
import { byId } from './dom';
import { showList } from './list';
import { showSession } from './session';

const client = connectGateway<Routes>(connectWebSocket({ url: `${location.pathname}live` }), { maxDelayMs: 3000 });
const LOST =
  'The inspector does not answer. If the program has been restarted, open the new URL that it printed. It serves 8 pages at a time.';

function trouble(text: string): void {
  Object.assign(byId('trouble'), { textContent: text, hidden: !text });
}

client.states.subscribe(({ state }) => {
  if (state === 'connecting') return;
  Object.assign(byId('link'), { textContent: state === 'up' ? 'live' : 'disconnected', className: state });
  document.body.classList.toggle('stale', state !== 'up');
  trouble(state === 'up' ? '' : LOST);
});

fromEvent(window, 'hashchange')
  .pipe(
    startWith(undefined),
    switchMap(() => {
      const id = /^#(\d{1,15})$/.exec(location.hash)?.[1];
      byId('list').hidden = id !== undefined;
      byId('session').hidden = id === undefined;
      document.title = id ? `Session ${id} · rxwire inspector` : 'rxwire inspector';
      const view = id ? showSession(client, Number(id)) : showList(client);
      return view.pipe(catchError((error: Error) => (trouble(error.message), EMPTY)));
    }),
  )
  .subscribe();
