import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** Inputs, with what Apache MINA 2.2.1 and Netty 4.1.48 made of them. */
export const vectors = readFileSync(join(__dirname, '../fixtures/mina-netty.jsonl'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));
