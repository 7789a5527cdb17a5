// Two hosts on a cable of their own, in network namespaces that end with their processes.
import { until } from '../support/harness';
import { run, start } from '../support/processes';

async function twoHosts() {
  const keepOpen = ['sh', '-c', 'echo ready; exec cat'];
  const near = start('unshare', ['--user', '--map-root-user', '--net', ...keepOpen]);
  await near.printed(/ready/);
  const inside = ({ child }) => ['--preserve-credentials', '--user', '--net', '--target', child.pid];
  const far = start('nsenter', [...inside(near), 'unshare', '--net', ...keepOpen]);
  await far.printed(/ready/);
  const configure = async (host, commands) =>
    expect(await run('nsenter', [...inside(host), 'ip', '-batch', '-'], { input: commands.join('\n') })).toEqual({
      code: 0,
      output: '',
    });
  await configure(near, [`link add name cable type veth peer name cable netns ${far.child.pid}`]);
  for (const [host, number] of [
    [near, 1],
    [far, 2],
  ]) {
    await configure(host, [
      'link set lo up',
      `address add 192.0.2.${number}/24 dev cable`,
      `address add 2001:db8::${number}/64 dev cable nodad`,
      'link set cable up',
      'route add 224.0.0.0/4 dev cable',
    ]);
  }
  await configure(near, ['address add 192.0.2.11/24 dev cable']);
  const on = (host) => (command, args) => start('nsenter', [...inside(host), command, ...args]);
  return { near: on(near), far: on(far) };
}

const script = (source) => [
  '-e',
  `const rx = require('rxjs'), wire = { ...require('rxwire'), ...require('rxwire/node') }; ${source}`,
];
const echoServer = (options) =>
  script(`wire.acceptUdp({ port: 5000, ...${JSON.stringify(options)}, onListening: () => console.log('bound') })
    .pipe(wire.serve((peer) => peer.pipe(wire.text(), wire.respond((text) => (console.log(text), '+' + text))))).subscribe()`);

/** A cable that has just come up may lose the first datagrams. */
const keepSending = (socat, done) => until(() => socat.child.stdin.write('hello\n') && done());

it.each([
  ['239.1.2.3', 'UDP4-DATAGRAM:239.1.2.3:5000'],
  ['ff15::123', 'UDP6-DATAGRAM:[ff15::123]:5000'],
])('an acceptor on the default host hears the group %s, and answers the sender', async (group, target) => {
  const { near, far } = await twoHosts();
  await near(process.execPath, echoServer({ multicast: { groups: [group] } })).printed(/bound/);
  const socat = far('socat', ['-', target]);
  await keepSending(socat, () => socat.output.includes('+hello'));
});

it('warns if its host can hear no group', async () => {
  const { near } = await twoHosts();
  await near(process.execPath, echoServer({ host: '192.0.2.1', multicast: { groups: ['239.1.2.3'] } })).printed(
    /nothing from a multicast group/,
  );
});

it.each([
  [{ ttl: 5 }, { near: true, ttl: '5' }],
  [{ loopback: false }, { near: false, ttl: '1' }],
])('what is sent to a group with %j arrives as %j', async (multicast, expected) => {
  const { near, far } = await twoHosts();
  const listener = near(process.execPath, echoServer({ multicast: { groups: ['239.1.2.3'], interface: '192.0.2.1' } }));
  await listener.printed(/bound/);
  const receiving = 'UDP4-RECVFROM:5000,ip-add-membership=239.1.2.3:192.0.2.2,ip-recvttl';
  const socat = far('socat', ['-u', receiving, 'SYSTEM:echo ttl $SOCAT_IP_TTL']);
  const options = JSON.stringify({ host: '239.1.2.3', port: 5000, multicast });
  near(
    process.execPath,
    script(`wire.connectUdp(${options}).pipe(wire.transmit(rx.interval(10).pipe(rx.map(() => 'group')))).subscribe()`),
  );
  const [, ttl] = await socat.printed(/ttl (\d+)/);
  const last = near('socat', ['-', 'UDP4:192.0.2.1:5000']);
  await keepSending(last, () => listener.output.includes('hello'));
  expect({ near: listener.output.includes('group'), ttl }).toEqual(expected);
});

it('a host with two addresses answers from the one that was asked, with an acceptor on each', async () => {
  const { near, far } = await twoHosts();
  for (const host of ['192.0.2.1', '192.0.2.11']) {
    await near(process.execPath, echoServer({ host })).printed(/bound/);
    const socat = far('socat', ['-', `UDP4:${host}:5000`]);
    await keepSending(socat, () => socat.output.includes('+hello'));
  }
});
