/**
 * Names a value kept on a session, and carries that value's type. Keys are told apart by identity.
 *
 * @example
 * ```ts
 * const USER = new AttributeKey<string>('user');
 * channel.attributes.set(USER, 'ada');
 * ```
 */
export class AttributeKey<in out T> {
  /** Never set: it only ties the key to `T`. */
  declare protected readonly valueType?: (value: T) => T;

  constructor(readonly name: string) {}
}

/** The values kept on one session. All its stages share them, and they stay readable after it has closed. */
export class Attributes {
  readonly #values = new Map<{ readonly name: string }, unknown>();

  get<T>(key: AttributeKey<T>): T | undefined {
    return this.#values.get(key) as T | undefined;
  }

  has<T>(key: AttributeKey<T>): boolean {
    return this.#values.has(key);
  }

  set<T>(key: AttributeKey<T>, value: NoInfer<T>): void {
    this.#values.set(key, value);
  }

  /** Sets the value unless the key has one, and returns the value it then has. */
  setIfAbsent<T>(key: AttributeKey<T>, value: NoInfer<T>): T {
    if (!this.#values.has(key)) this.#values.set(key, value);
    return this.#values.get(key) as T;
  }

  /** Removes the value and returns it. */
  remove<T>(key: AttributeKey<T>): T | undefined {
    const value = this.get(key);
    this.#values.delete(key);
    return value;
  }

  /** The keys that have a value, oldest first. */
  keys(): AttributeKey<unknown>[] {
    return [...this.#values.keys()] as AttributeKey<unknown>[];
  }
}
