import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder, until } from './harness';
import { start } from './processes';

/** Two pseudo-terminals, joined by socat. */
export async function cable(folder = scratchFolder()) {
  const paths = ['a', 'b'].map((name) => join(folder, name));
  const socat = start(
    'socat',
    paths.map((path) => `pty,raw,echo=0,link=${path}`),
  );
  await until(() => paths.every(existsSync));
  return { folder, socat, paths };
}
