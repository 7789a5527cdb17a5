import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { ROOT } from '../support/processes';

function bundle(contents) {
  const { outputFiles, metafile } = buildSync({
    stdin: { contents, resolveDir: ROOT },
    tsconfigRaw: '{}',
    bundle: true,
    minify: true,
    format: 'esm',
    external: ['rxjs'],
    write: false,
    metafile: true,
  });
  return { gzipped: gzipSync(outputFiles[0].contents, { level: 9 }).length, inputs: Object.keys(metafile.inputs) };
}

it('the gateway client with its WebSocket adds at most 14 KiB gzipped to a bundle', () => {
  expect(bundle("export { connectGateway, connectWebSocket } from 'rxwire';").gzipped).toBeLessThanOrEqual(14 * 1024);
});

it('a browser bundle of rxwire holds nothing but our portable modules', () => {
  expect(
    bundle("export * from 'rxwire'; export * from 'rxwire/operators';").inputs.filter(
      (path) => !path.startsWith('dist/esm/') || path.includes('/node/'),
    ),
  ).toEqual(['<stdin>']);
});
