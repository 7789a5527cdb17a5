type Plain = string | number | boolean | null | undefined | readonly Plain[] | { readonly [key: string]: Plain };

/** What a value is after a trip through JSON. Plain data keeps its type; a `Date` becomes a string, and a `Map` nothing. Binary data is refused. */
export type AsJson<T> = unknown extends T
  ? T
  : T extends Plain | void
    ? T
    : T extends Uint8Array | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
      ? object
      : T extends { toJSON(): infer Json }
        ? Json
        : T extends bigint | symbol | ((...args: never) => unknown)
          ? never
          : { [Key in keyof T]: AsJson<T[Key]> };

/** How values travel: as JSON, or as they are through a serializer. */
export type Carriage = 'json' | 'serialized';

/** What a value is when it arrives. */
export type Carried<T, How extends Carriage> = How extends 'serialized' ? T : AsJson<T>;
