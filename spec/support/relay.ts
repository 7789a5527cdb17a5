import { connect, createServer } from 'node:net';
import { afterTest, listening } from './harness';

/** Stands for a network or a load balancer. Its `links` can be cut or muted, and its `target` changed for new ones. */
export async function relay(target, rewrite = (chunk) => chunk) {
  const self = { target, links: [], port: 0, url: '', cut: () => self.links.splice(0).forEach((link) => link.cut()) };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: self.target, host: '127.0.0.1', noDelay: true });
    const link = { sent: '', muted: false, far, cut: () => [near, far].forEach((end) => end.destroy()) };
    self.links.push(link);
    near.on('data', (chunk) => ((link.sent = (link.sent + chunk).slice(-4096)), link.muted || far.write(chunk)));
    far.on('data', (chunk) => link.muted || near.write(rewrite(chunk)));
    near.on('error', link.cut).on('close', () => far.end());
    far.on('error', link.cut).on('close', () => near.end());
  });
  self.port = await listening(server);
  self.url = `redis://127.0.0.1:${self.port}`;
  afterTest(self.cut);
  return self;
}
