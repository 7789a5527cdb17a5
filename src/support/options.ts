import { isObservable } from 'rxjs';
import { RxwireError, show } from '../errors';
import { warnOnce } from './warn-once';

/** What an option must be. An option that is left out passes, unless the rule is `required`. */
export interface Rule {
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  readonly required?: boolean;
}

/** A rule for every option of `T` that `Base` lacks, so that none is taken for unknown. */
export type RulesOf<T, Base = unknown> = Readonly<Record<Exclude<keyof T, keyof Base> & string, Rule>>;

export function rule(expected: string, accepts: (value: unknown) => boolean): Rule {
  return { expected, accepts };
}

export function required(base: Rule): Rule {
  return { ...base, required: true };
}

export function atLeast(min: number): Rule {
  return rule(`an integer of ${min} or more`, (value) => Number.isSafeInteger(value) && Number(value) >= min);
}

export function integer(min: number, max?: number): Rule {
  const open = atLeast(min);
  if (max === undefined) return open;
  return rule(`an integer from ${min} to ${max}`, (value) => open.accepts(value) && Number(value) <= max);
}

export function oneOf(...choices: unknown[]): Rule {
  return rule(`one of ${choices.map(show).join(', ')}`, (value) => choices.includes(value));
}

export const LIMIT = rule(
  'a positive integer or Infinity',
  (value) => value === Infinity || (Number.isInteger(value) && Number(value) > 0),
);
export const DURATION = rule('milliseconds above 0, or Infinity', (value) => typeof value === 'number' && value > 0);
export const DELAY = rule('milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0);
export const BOOLEAN = rule('true or false', (value) => typeof value === 'boolean');
export const TEXT = /* @__PURE__ */ rule('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const FUNCTION = rule('a function', (value) => typeof value === 'function');
export const OBJECT = rule('an object', (value) => typeof value === 'object' && value !== null);
export const SESSION = required(rule('a session, as from connectWebSocket', isObservable));
export const ANYTHING = /* @__PURE__ */ rule('given', () => true);

export function invalidOption(caller: string, problem: string): RxwireError {
  return new RxwireError('INVALID_OPTION', `${caller}: ${problem}`);
}

export function checkValue(caller: string, name: string, value: unknown, { accepts, expected, required }: Rule): void {
  if (value === undefined ? required : !accepts(value)) {
    throw invalidOption(caller, `${name} must be ${expected}, but is ${show(value)}`);
  }
}

/**
 * Throws for the first wrong option. An unknown name only gets a warning, since one object may serve several calls;
 * but not a name whose loss would leave a link open to anyone.
 */
export function checkOptions<T extends object>(caller: string, options: T, rules: NoInfer<RulesOf<T>>): void {
  checkSomeOptions(caller, options, rules);
  for (const [name, value] of Object.entries(options)) {
    if (name in rules || value === undefined) continue;
    const error = invalidOption(caller, `there is no option ${name}, only ${Object.keys(rules).join(', ')}`);
    if (/^(auth|tls|ssl)/.test(name)) throw error;
    warnOnce(error.message);
  }
}

/** For an object that has other members too. Those pass, unless they look like a slip for a name with a rule. */
export function checkSomeOptions(caller: string, options: unknown, rules: Readonly<Record<string, Rule>>): void {
  checkValue(caller, 'options', options, required(OBJECT));
  const given = options as Record<string, unknown>;
  if (isObservable(given)) throw invalidOption(caller, `call it in the pipe, as ${caller}()`);
  for (const name in given) {
    const meant = name in rules ? undefined : Object.keys(rules).find((known) => isSlip(name, known));
    if (meant) throw invalidOption(caller, `there is no option ${name}; did you mean ${meant}?`);
  }
  for (const name in rules) checkValue(caller, name, given[name], rules[name]);
}

/** The members of `options` that have a rule, once they have passed it. */
export function knownOptions<T extends object>(caller: string, options: T, rules: Readonly<Record<string, Rule>>): T {
  checkSomeOptions(caller, options, rules);
  return Object.fromEntries(Object.keys(rules).map((name) => [name, options[name as keyof T]])) as T;
}

/** True if the names have the same letters, but for their case, their order, one letter, or the unit. */
function isSlip(name: string, known: string): boolean {
  if (`${name}Ms` === known) return true;
  if (known.length < 7) return name.toLowerCase() === known.toLowerCase();
  const unmatched = Array.from(known.toLowerCase());
  let extra = 0;
  for (const letter of name.toLowerCase()) {
    const at = unmatched.indexOf(letter);
    if (at < 0) extra++;
    else unmatched.splice(at, 1);
  }
  return extra + unmatched.length <= 1;
}
