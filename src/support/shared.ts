const MAX_SHARED = 64;

/**
 * Wraps what makes a filter, so that equal options give the same one. A filter is usually made anew for each session,
 * and its tables would be a third of an idle session's memory. The options must have been checked.
 */
export function shared<Options extends object, T>(
  rules: Readonly<Record<string, unknown>>,
  make: (options: Options) => T,
): (options: Options) => T {
  const names = Object.keys(rules);
  const made = new Map<string, T>();
  return (options) => {
    const values: unknown[] = names.map((name) => options[name as keyof Options]);
    if (values.some((value) => Object(value) === value)) return make(options);
    const key = JSON.stringify(values.map((value) => (value === Infinity ? [] : value)));
    const found = made.get(key) ?? make(Object.fromEntries(names.map((name, i) => [name, values[i]])) as Options);
    if (made.size === MAX_SHARED && !made.has(key)) made.clear();
    made.set(key, found);
    return found;
  };
}
