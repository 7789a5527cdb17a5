// The table "What is retried" of docs/clients.md.
import { identity, map, pipe, take, tap, throwError, timeout } from 'rxjs';
import { RxwireError, defineFilter, inbound, json, lines, outbound, reconnect, respond, transmit } from 'rxwire';
import { connectTcp } from 'rxwire/node';
import { concatMap, mapAsync } from 'rxwire/operators';
import { listen, record, until } from '../support/harness';

const bug = new Error('bug');
const invalid = new RxwireError('INVALID_STATE', 'bug');
const raise = (error) => () => {
  throw error;
};
const fail = raise(bug);
const failOn = (type) => tap((event) => event.type === type && fail());
const echo = respond((line) => line);
const timedOut = expect.objectContaining({ name: 'TimeoutError' });

/** How often it dials, with one retry allowed, and the error that it ends with. */
async function outcome(before, { after = identity, shouldRetry } = {}) {
  const server = await listen(transmit(['hi\n']));
  let dials = 0;
  const onState = ({ state }) => (dials += Number(state === 'connecting'));
  const retrying = reconnect({ minDelayMs: 0, maxAttempts: 1, onState, shouldRetry });
  const log = record(connectTcp(server.address).pipe(lines(), before, retrying, after));
  await until(() => log.error ?? log.completed);
  return [dials, log.error];
}

it.each([
  ['bad input', json(), expect.objectContaining({ code: 'MALFORMED' })],
  ['a close with an error', respond((_, channel) => channel.close(bug)), bug],
  ['an operator in inbound', inbound(map(fail)), bug],
  ['asynchronous work in inbound', inbound(mapAsync(async () => fail())), bug],
  ['a timeout in inbound', inbound(timeout(5)), timedOut],
  ['an operator in outbound', pipe(outbound(map(fail)), echo), bug],
  ['a handler', respond(async () => fail()), bug],
  ["transmit's source", transmit(throwError(() => bug)), bug],
  ['a hook', defineFilter(() => ({ message: fail })), bug],
  ['an operator on the events, once the link has failed', pipe(json(), failOn('closed')), bug],
  ['an operator on the events, before any has got through', failOn('created'), bug],
])('retries after %s', async (_, operator, error) => {
  expect(await outcome(operator)).toEqual([2, error]);
});

it.each([
  ['an operator on the events', failOn('messageReceived'), bug],
  ['such an operator beneath a filter', pipe(failOn('messageReceived'), echo), bug],
  ['a timeout on the events', timeout(5), timedOut],
  ['one of our operators on the events', concatMap(async (event) => ('message' in event ? fail() : event)), bug],
  ['INVALID_STATE, even inside a filter', inbound(map(raise(invalid))), invalid],
  ['a close without an error', respond((_, channel) => channel.close()), undefined],
  ['an abort without an error', respond((_, channel) => channel.abort()), undefined],
  ['take', take(3), undefined],
  ['take in inbound', inbound(take(1)), undefined],
])('does not retry after %s', async (_, operator, error) => {
  expect(await outcome(operator)).toEqual([1, error]);
});

it('does not retry what shouldRetry refuses', async () => {
  expect(await outcome(inbound(map(fail)), { shouldRetry: (error) => error !== bug })).toEqual([1, bug]);
});

it('after it, too, retries a filter and not an operator on the events', async () => {
  expect(await outcome(identity, { after: inbound(map(fail)) })).toEqual([2, bug]);
  expect(await outcome(identity, { after: failOn('messageReceived') })).toEqual([1, bug]);
});
