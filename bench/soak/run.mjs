// usage: npm run soak -- [--sessions 102000] [--seed 1] [--only endurance|hostile|backlog] [--operators rxjs]
// Everything runs on loopback, and the run ends by itself.
import { parseArgs } from 'node:util';
import { backlog } from './backlog.mjs';
import { endurance } from './endurance.mjs';
import { hostile } from './hostile.mjs';

const text = (value) => ({ type: 'string', default: value });
const { values } = parseArgs({
  options: {
    sessions: text('102000'),
    seed: text('1'),
    only: text('endurance,hostile,backlog'),
    operators: text('rxwire/operators'),
  },
});
const sessions = Number(values.sessions);

setTimeout(
  () => {
    throw new Error('The soak has run out of time');
  },
  300_000 + sessions * 20,
).unref();

const parts = {
  endurance: () => endurance(sessions, Number(values.seed)),
  hostile,
  backlog: () => backlog(values.operators),
};
for (const name of values.only.split(',')) await parts[name]();
