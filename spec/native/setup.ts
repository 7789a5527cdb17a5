// The programs that the specs start run on the native transport too.
import { join } from 'node:path';

process.env.NODE_OPTIONS = `--require ${JSON.stringify(join(__dirname, '../../scripts/use-native.cjs'))}`;
