// Puts the platform's timers and clocks on RxJS's virtual scheduler, so that a test has one queue and one order.
import type { SchedulerLike, Subscription } from 'rxjs';

type Callback = (...args: unknown[]) => void;
type Members = Record<string, unknown>;

const host = globalThis as { process?: { getBuiltinModule?: (name: string) => unknown } };

/** A module of Node.js 20.16 or later; elsewhere undefined. */
export function builtin(name: string): Members | undefined {
  return host.process?.getBuiltinModule?.(name) as Members | undefined;
}

/** Stands in for a Timeout of Node.js, and for a browser's number. */
class Handle {
  action: Subscription | undefined;
  private referenced = true;

  constructor(
    readonly id: number,
    private readonly timers: VirtualTimers,
    readonly callback: () => void,
    readonly delayMs: number,
    readonly repeats: boolean,
  ) {}

  ref(): this {
    this.referenced = true;
    return this;
  }

  unref(): this {
    this.referenced = false;
    return this;
  }

  hasRef(): boolean {
    return this.referenced;
  }

  refresh(): this {
    return this.timers.arm(this);
  }

  [Symbol.toPrimitive](): number {
    return this.id;
  }
}

export class VirtualTimers {
  readonly #scheduler: SchedulerLike;
  readonly #armed = new Map<number, Handle>();
  readonly #undo: (() => void)[] = [];
  /** Far from the ids of real timers. */
  #lastId = 2 ** 40;

  constructor(scheduler: SchedulerLike) {
    this.#scheduler = scheduler;
  }

  /** How many of the scheduler's actions would not keep a process alive. */
  get unreferenced(): number {
    return [...this.#armed.values()].filter((handle) => !handle.hasRef()).length;
  }

  install(): void {
    const now = () => this.#scheduler.now();
    const sleep = this.#sleep.bind(this);
    const setTimeout = (callback: Callback, ms?: number, ...args: unknown[]) => this.#set(callback, args, ms, false);
    const timers = {
      setTimeout: Object.assign(setTimeout, { [Symbol.for('nodejs.util.promisify.custom')]: sleep }),
      setInterval: (callback: Callback, ms?: number, ...args: unknown[]) => this.#set(callback, args, ms, true),
      setImmediate: (callback: Callback, ...args: unknown[]) => this.#set(callback, args, 0, false),
    };
    for (const owner of [globalThis as Members, builtin('timers')]) {
      this.#replace(owner, timers);
      for (const name of ['clearTimeout', 'clearInterval', 'clearImmediate']) {
        const clearReal = owner?.[name] as Callback;
        this.#replace(owner, { [name]: (handle: unknown) => this.#clear(handle) || clearReal(handle) });
      }
    }
    this.#replace(builtin('timers/promises'), {
      setTimeout: sleep,
      setImmediate: (value?: unknown, options?: { signal?: AbortSignal }) => sleep(0, value, options),
    });
    this.#replace(globalThis, { Date: dateOn(now) });
    this.#replace(performance, { now });
    this.#replace(AbortSignal, { timeout: (ms: number) => this.#timeoutSignal(ms) });
    syncImports();
  }

  uninstall(): void {
    for (const undo of this.#undo.splice(0).reverse()) undo();
    syncImports();
  }

  arm<Armed extends Handle>(handle: Armed): Armed {
    const fire = () => {
      if (handle.repeats) this.arm(handle);
      else this.#armed.delete(handle.id);
      handle.callback();
    };
    handle.action?.unsubscribe();
    handle.action = this.#scheduler.schedule(fire, handle.delayMs);
    this.#armed.set(handle.id, handle);
    return handle;
  }

  #set(callback: Callback, args: unknown[], ms: unknown, repeats: boolean): Handle {
    const delayMs = Number.isFinite(Number(ms)) ? Math.max(Number(ms), 0) : 0;
    return this.arm(new Handle(++this.#lastId, this, () => callback(...args), delayMs, repeats));
  }

  /** False for a timer that is not ours. */
  #clear(handle: unknown): boolean {
    const id = handle instanceof Handle ? handle.id : handle;
    if (typeof id !== 'number') return false;
    this.#armed.get(id)?.action?.unsubscribe();
    return this.#armed.delete(id) || handle instanceof Handle;
  }

  #sleep(ms?: number, value?: unknown, { signal }: { signal?: AbortSignal } = {}): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const abort = () => {
        const error = new Error('The operation was aborted', { cause: signal?.reason });
        this.#clear(handle);
        reject(Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' }));
      };
      const wake = () => {
        signal?.removeEventListener('abort', abort);
        resolve(value);
      };
      const handle = this.#set(wake, [], ms, false);
      if (signal?.aborted) abort();
      else signal?.addEventListener('abort', abort);
    });
  }

  #timeoutSignal(ms: number): AbortSignal {
    const controller = new AbortController();
    // Unlike the real one it keeps the test going, since there is no socket here to do that.
    this.#set(() => controller.abort(new DOMException('The operation timed out', 'TimeoutError')), [], ms, false);
    return controller.signal;
  }

  /** Only members that `owner` has. */
  #replace(owner: object | undefined, members: Members): void {
    for (const [name, value] of Object.entries(members)) {
      if (!owner || !(name in owner)) continue;
      const before = Object.getOwnPropertyDescriptor(owner, name);
      const { enumerable = false } = before ?? {};
      Object.defineProperty(owner, name, { value, enumerable, configurable: true, writable: true });
      this.#undo.push(() =>
        before ? Object.defineProperty(owner, name, before) : Reflect.deleteProperty(owner, name),
      );
    }
  }
}

function dateOn(now: () => number): DateConstructor {
  return new Proxy(Date, {
    construct: (real, args, target) => Reflect.construct(real, args.length > 0 ? args : [now()], target) as Date,
    get: (real, key) => (key === 'now' ? now : (Reflect.get(real, key) as unknown)),
  });
}

/** Has `import { setTimeout } from 'node:timers/promises'` see what the module holds now. */
function syncImports(): void {
  (builtin('module')?.syncBuiltinESMExports as Callback | undefined)?.();
}
