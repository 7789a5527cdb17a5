import type { Server } from 'node:http';
import { rule } from '../../support/options';

export const HTTP_SERVER = rule(
  'a server of node:http or node:https (for an Express app, http.createServer(app) gives one)',
  (value) => typeof (value as Partial<Server> | null)?.address === 'function',
);
