import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from './harness';
import { ROOT } from './processes';

/** A user's project, with these files. */
export function project(files) {
  const folder = scratchFolder();
  for (const [path, text] of Object.entries({ 'package.json': '{ "type": "module" }', ...files })) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/rxwire'));
  for (const name of [
    'rxjs',
    'zod',
    'pino',
    'superjson',
    'react',
    'react-dom',
    '@angular',
    '@nestjs',
    'piscina',
    '@types',
  ])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}
