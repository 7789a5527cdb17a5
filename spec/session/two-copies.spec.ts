// A program with two copies of rxwire: they work together, or the mix is refused by name.
import { lastValueFrom } from 'rxjs';
import * as first from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';
import { bind, coded, dial, listen, until } from '../support/harness';

let second, secondNode;
beforeAll(() =>
  jest.isolateModules(() => {
    second = jest.requireActual('rxwire');
    secondNode = jest.requireActual('rxwire/node');
  }),
);

const REFUSED = coded('INVALID_STATE', /this copy/);
const greeter = () => listen((session) => session.pipe(first.transmit(['hi\n'], { whenDone: 'close' })));

it.each([
  ['a filter', (session) => lastValueFrom(session.pipe(second.lines()))],
  ['a chain', (session) => lastValueFrom(session.pipe(second.filterChain()))],
  ['secure', (session) => lastValueFrom(session.pipe(secondNode.secure()))],
  ['reconnect', (session) => lastValueFrom(session.pipe(second.reconnect()))],
  ['createClient', (session) => second.createClient(session).request('a')],
  ['createPool', (session) => second.createPool(session).use((client) => client.request('a'))],
  ['connectGateway', (session) => second.connectGateway(session).call('a')],
  ['toDuplex', (session) => secondNode.toDuplex(session).toArray()],
])('%s refuses a session of the other', async (_, use) => {
  await expect(use(connectTcp((await greeter()).address))).rejects.toEqual(REFUSED);
});

it('serve reports it, and closes that session', async () => {
  const errors = [];
  const serve = second.serve((session) => session, { onError: (error) => errors.push(error) });
  const peer = await dial((await bind((options) => acceptTcp({ port: 0, ...options }), serve)).port);
  await peer.closed;
  expect(await until(() => errors[0])).toEqual(REFUSED);
});

it('what needs only events and channels works', async () => {
  const session = connectTcp((await greeter()).address).pipe(first.lines());
  expect(await lastValueFrom(session.pipe(second.ofType('messageReceived'), second.messages()))).toBe('hi');
  expect((await second.eachMessage(session).next()).value.message).toBe('hi');
});
