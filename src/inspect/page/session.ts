import { defer, tap, type Observable } from 'rxjs';
import type { GatewayClient } from '../../gateway/client/types';
import type { CaptureState, Frame } from '../model';
import type { Routes } from '../routes';
import { Diagram } from './diagram';
import { byId, html, update } from './dom';
import { bytes, clock, duration } from './format';
import { PipelineView } from './pipeline';

/** Draws one session, while it is subscribed to. */
export function showSession(client: GatewayClient<Routes>, id: number): Observable<unknown> {
  return defer(() => {
    const [pipeline, diagram] = [new PipelineView(), new Diagram()];
    drawHead(id, undefined);
    // The server's types say more than JSON keeps: that a member which is undefined is there.
    return (client.stream('session', id, { credit: 2 }) as Observable<Frame>).pipe(
      tap((frame) => {
        drawHead(id, frame);
        if (!frame.recorded) return;
        pipeline.draw(frame.recorded.snapshot);
        diagram.add(frame.recorded.snapshot.stages, frame.recorded.marbles);
      }),
    );
  });
}

function drawHead(id: number, frame: Frame | undefined): void {
  const { close, recorded } = frame ?? {};
  const facts = close ?? recorded?.snapshot;
  const state = close ? 'closed' : recorded?.snapshot.state;
  const parts = facts && [
    facts.source,
    facts.remote,
    `${close ? 'lasted' : 'for'} ${duration(facts.ageMs)}`,
    `${bytes(facts.bytesRead)} in, ${bytes(facts.bytesWritten)} out`,
  ];
  byId('session').classList.toggle('bare', !recorded);
  update(
    byId('heading'),
    html('h1', {}, `Session ${id}`, state && html('span', `state ${state}`, state)),
    html('p', 'facts', ...(parts ?? []).filter(Boolean).map((part) => html('bdi', {}, part))),
  );
  update(byId('capture'), ...(recorded ? captureOf(id, recorded.capture) : []));
  const missing = close
    ? 'Its traffic was not recorded. While this page is open, new sessions are recorded from their start.'
    : 'No attached session has this id, and none that closed lately.';
  update(
    byId('outcome'),
    close &&
      html(
        'p',
        close.failed ? 'notice failed' : 'notice',
        html('b', {}, close.cause),
        ` at ${clock(close.at)}${close.message && ': '}`,
        html('bdi', {}, close.message),
      ),
    frame && !recorded && html('p', 'notice', missing),
  );
}

function captureOf(id: number, { bytes: size, fromStart, redacted }: CaptureState): HTMLElement[] {
  const extent = `${fromStart ? 'All' : 'The last'} ${bytes(size)}${redacted ? ', redacted' : ''}`;
  const link = size > 0 ? { href: `session-${id}.pcapng`, download: '' } : { 'aria-disabled': 'true' };
  return [
    html('small', 'muted', size > 0 ? extent : 'No bytes yet'),
    html(
      'a',
      { class: 'button primary', title: 'As pcapng, for Wireshark or a replay in a test', ...link },
      'Save capture',
    ),
  ];
}
