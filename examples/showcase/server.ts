// Meters send readings over TCP, and a page shows them live. PORT and METER_PORT choose the ports.
// With REDIS_URL, start it several times on other ports: every page then sees every node's meters.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { serve } from 'rxwire';
import { gateway, memoryHub } from 'rxwire/gateway';
import { createInspector } from 'rxwire/inspect';
import { acceptTcp, acceptWebSocket } from 'rxwire/node';
import { meterProtocol, simulateMeter } from './meters';
import { RECENT, showcaseRoutes, type Hubs } from './routes';

const { PORT = '8080', METER_PORT = '7000', REDIS_URL } = process.env;
const METERS = { Workshop: 2400, 'Heat pump': 1500, Kitchen: 800, Office: 450, 'Car charger': 7200, Greenhouse: 300 };

async function hub<T>(name: string) {
  if (!REDIS_URL) return memoryHub<T>({ maxHistory: RECENT });
  const { redisHub } = await import('rxwire/redis');
  return redisHub<T>({ url: REDIS_URL, prefix: `showcase:${name}:`, maxHistory: RECENT });
}

function pageServer(inspectorUrl: string) {
  const page = (name: string) => join(__dirname, 'page', name);
  const { outputFiles } = buildSync({
    entryPoints: [page('main.ts')],
    bundle: true,
    minify: true,
    write: false,
    tsconfigRaw: '{}',
  });
  const files = new Map<string | undefined, [string, Uint8Array]>([
    ['/', ['text/html', Buffer.from(readFileSync(page('index.html'), 'utf8').replace('INSPECTOR_URL', inspectorUrl))]],
    ['/style.css', ['text/css', readFileSync(page('style.css'))]],
    ['/main.js', ['text/javascript', outputFiles[0].contents]],
  ]);
  return createServer((request, response) => {
    // The page has the inspector's token, so it is not for a site that has pointed its own name at this machine.
    const isLocal = /^(127\.0\.0\.1|localhost)(:\d+)?$/.test(request.headers.host ?? '');
    const [type, body] = (isLocal ? files.get(request.url?.split('?')[0]) : undefined) ?? ['text/plain', undefined];
    const headers = {
      'Content-Type': `${type}; charset=utf-8`,
      'Content-Security-Policy': "default-src 'self'; img-src data:",
    };
    response.writeHead(body ? 200 : 404, headers).end(body ?? 'Not found');
  });
}

const giveUp = (cure: string) => (error: Error) => {
  console.error(`${error.message}. ${cure}`);
  process.exit(1);
};

async function main() {
  const hubs: Hubs = { readings: await hub('readings'), commands: await hub('commands'), log: await hub('log') };
  const inspector = createInspector({ quiet: true });
  const inspectorUrl = await inspector.url;
  const server = pageServer(inspectorUrl).on('error', giveUp('Set PORT to use another port.'));
  await new Promise<void>((resolve) => server.listen(Number(PORT), '127.0.0.1', resolve));
  const { port } = server.address() as { port: number };

  acceptWebSocket({ server, path: '/live', maxLength: 4096 })
    .pipe(inspector.attach('tabs'), serve(gateway(showcaseRoutes(hubs, `port ${port}`), { maxLength: 4096 })))
    .subscribe();

  acceptTcp({
    port: Number(METER_PORT),
    onListening({ address: { port: meterPort = 0 } }) {
      for (const [name, watts] of Object.entries(METERS))
        simulateMeter(meterPort, REDIS_URL ? `${name} ${port}` : name, watts).subscribe();
      console.log(`Open http://127.0.0.1:${port}/`);
      console.log(`Feed in a reading: echo '{"meter":"Mine","watts":420}' | nc -w1 127.0.0.1 ${meterPort}`);
      console.log(`Inspect the sessions: ${inspectorUrl}`);
    },
  })
    .pipe(inspector.attach('meters'), serve(meterProtocol(hubs)))
    .subscribe({ error: giveUp('Set METER_PORT to use another port.') });
}

main().catch(giveUp('The showcase could not start.'));
