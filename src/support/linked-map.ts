interface Link<K, V> {
  readonly key: K;
  value: V;
  older: Link<K, V> | undefined;
  newer: Link<K, V> | undefined;
}

/**
 * A map in the order of each key's last `set`, for queues and caches that lose their oldest entry again and again.
 * A Map is slow at that: each new iterator steps over every entry deleted since the last rehash.
 */
export class LinkedMap<K, V = void> {
  readonly #links = new Map<K, Link<K, V>>();
  #oldest: Link<K, V> | undefined;
  #newest: Link<K, V> | undefined;

  get size(): number {
    return this.#links.size;
  }

  get oldest(): { readonly key: K; readonly value: V } | undefined {
    return this.#oldest;
  }

  get(key: K): V | undefined {
    return this.#links.get(key)?.value;
  }

  set(key: K, value: V): void {
    let link = this.#links.get(key);
    if (link) this.#unlink(link);
    else this.#links.set(key, (link = { key, value, older: undefined, newer: undefined }));
    link.value = value;
    link.older = this.#newest;
    link.newer = undefined;
    if (this.#newest) this.#newest.newer = link;
    else this.#oldest = link;
    this.#newest = link;
  }

  delete(key: K): void {
    const link = this.#links.get(key);
    this.#links.delete(key);
    if (link) this.#unlink(link);
  }

  clear(): void {
    this.#links.clear();
    this.#oldest = this.#newest = undefined;
  }

  /** A copy, oldest first. */
  keys(): K[] {
    const keys: K[] = [];
    for (let link = this.#oldest; link; link = link.newer) keys.push(link.key);
    return keys;
  }

  #unlink({ older, newer }: Link<K, V>): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}
