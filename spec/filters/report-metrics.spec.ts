import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { of, tap } from 'rxjs';
import { lines, transmit } from 'rxwire';
import { reportMetrics } from 'rxwire/otel';
import { scripted } from '../support/scripted';

class Reader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

it('reports sessions, bytes, queue depth, drops and close causes to the real SDK', async () => {
  const reader = new Reader();
  const meterProvider = new MeterProvider({ readers: [reader] });
  const session = (...more) =>
    scripted([reportMetrics({ name: 'meters', meterProvider }), lines(), ...more], { highWaterMark: 1 });
  const [clean, broken, slow] = [
    session(),
    session(),
    session(
      tap(({ type, channel }) => type === 'created' && channel.hold('writes')),
      transmit(of('abc', 'd', 'e'), { overflow: 'drop' }),
    ),
  ];
  clean.link.receive('a\nb\n');
  clean.channel.write('xy');
  clean.link.finish();
  broken.link.receive([0xff, 10]);
  expect(slow.channel.writable).toBe(false);

  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  const points = metrics.flatMap(({ descriptor, dataPoints }) =>
    dataPoints.map(({ attributes, value }) => [[descriptor.name, ...Object.values(attributes)].join(' '), value]),
  );
  expect(Object.fromEntries(points)).toEqual({
    'rxwire.sessions.active meters': 1,
    'rxwire.sessions.closed meters remote clean': 1,
    'rxwire.sessions.closed meters local MALFORMED': 1,
    'rxwire.bytes meters receive': 6,
    'rxwire.bytes meters transmit': 3,
    'rxwire.messages meters receive': 2,
    'rxwire.messages meters transmit': 2,
    'rxwire.queue.bytes meters': 4,
    'rxwire.queue.messages meters': 1,
    'rxwire.messages.dropped meters': 2,
  });
});
