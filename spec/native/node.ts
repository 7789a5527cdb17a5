// Stands for rxwire/node when the other specs run on the native transport, as do the programs that they start.
import { join } from 'node:path';

process.env.NODE_OPTIONS = `--require ${JSON.stringify(join(__dirname, '../../scripts/use-native.cjs'))}`;

export * from '../../src/node';
export { acceptTcp, connectTcp } from '../../src/native';
