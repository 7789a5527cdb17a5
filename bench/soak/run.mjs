// usage: npm run soak -- [--sessions 102000] [--seed 1] [--only endurance|hostile]
// Everything runs on loopback, and the run ends by itself.
import { parseArgs } from 'node:util';
import { endurance } from './endurance.mjs';
import { hostile } from './hostile.mjs';

const text = (value) => ({ type: 'string', default: value });
const { values } = parseArgs({ options: { sessions: text('102000'), seed: text('1'), only: text('') } });
const sessions = Number(values.sessions);

setTimeout(
  () => {
    throw new Error('The soak has run out of time');
  },
  300_000 + sessions * 20,
).unref();

if (values.only !== 'hostile') await endurance(sessions, Number(values.seed));
if (values.only !== 'endurance') await hostile();
