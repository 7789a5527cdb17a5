import { Observable } from 'rxjs';
import type { Attributes } from '../contracts/attributes';
import type { Address, Channel, HoldKind, Service, TlsInfo, TransportInfo } from '../contracts/channel';
import type { Stats } from '../contracts/stats';
import type { Transport } from '../contracts/transport';
import { RxwireError, show } from '../errors';
import { record, type Holder, type Ledger } from '../support/holds';
import { invalidOption } from '../support/options';
import type { Counters, Totals } from './counters';
import type { Lifecycle } from './lifecycle';
import type { Port } from './port';
import type { Writer } from './writer';

/** What a channel needs of its session. */
export interface Backend extends Pick<Channel<never>, 'id' | 'attributes' | 'service' | 'tls'>, Ledger {
  readonly link: Transport<unknown, unknown>;
  readonly life: Lifecycle;
  readonly writer: Writer;
  readonly counters: Counters;
  readonly totals: Totals;
  write(port: Port<Backend>, message: unknown): boolean;
  /** The user has closed or aborted it without an error. */
  cancel(): void;
  run(task: () => void): void;
}

/** The one implementation of {@link Channel}. */
export class PortChannel implements Channel<unknown> {
  readonly id: number;
  readonly #port: Port<Backend>;

  constructor(port: Port<Backend>) {
    this.id = port.session.id;
    this.#port = port;
  }

  /** `Session` is the one class that makes channels. */
  static portOf<Session extends Backend>(channel: unknown): Port<Session> {
    const given = Object(channel) as object;
    if (#port in given) return given.#port as Port<Session>;
    throw new RxwireError('INVALID_STATE', 'This needs a channel made by rxwire, and by this copy of it');
  }

  get localAddress(): Address | undefined {
    return this.#port.session.link.localAddress;
  }
  get remoteAddress(): Address | undefined {
    return this.#port.session.link.remoteAddress;
  }
  get serviceAddress(): Address | undefined {
    return this.#port.session.link.serviceAddress;
  }
  get transport(): TransportInfo {
    return this.#port.session.link.info;
  }
  get state(): Channel<never>['state'] {
    return this.#port.session.life.state;
  }
  get writable(): boolean {
    return this.#port.accepting && this.#port.session.writer.writable;
  }
  get queuedBytes(): number {
    return this.#port.session.writer.queuedBytes;
  }
  get stats(): Stats {
    return this.#port.session.counters.snapshot(this.#port.session.totals);
  }
  get attributes(): Attributes {
    return this.#port.session.attributes;
  }
  get service(): Service | undefined {
    return this.#port.session.service;
  }
  get tls(): TlsInfo | undefined {
    return this.#port.session.tls;
  }

  write(message: unknown): boolean {
    return this.#port.session.write(this.#port, message);
  }

  flushed(): Observable<never> {
    return new Observable((subscriber) => {
      this.#port.mark((error) => {
        this.#port.session.run(() => (error ? subscriber.error(error) : subscriber.complete()));
      });
    });
  }

  hold(what: HoldKind, owner?: Holder): () => void {
    const { session } = this.#port;
    const by = owner || 'channel.hold()';
    if (what === 'reads') return this.#port.holdReads(by);
    if (what === 'close') return session.life.hold(by);
    if ((what as unknown) === 'writes') return record(session, what, by, session.writer.hold());
    throw invalidOption('hold', `what must be reads, writes or close, but is ${show(what)}`);
  }

  end(): void {
    this.#port.session.life.end();
  }

  close(error?: Error): void {
    if (!error) this.#port.session.cancel();
    this.#port.session.life.close(error);
  }

  abort(error?: Error): void {
    if (!error) this.#port.session.cancel();
    this.#port.session.life.abort(error);
  }
}
