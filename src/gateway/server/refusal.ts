import { describeIssues, type SchemaResult } from '../../codecs/schema';
import type { RefusalData } from '../refusal-data';

/** The one kind of error that a client is shown. Any other reaches it as INTERNAL, and is reported on the server. */
export class Refusal<Code extends string = string> extends Error {
  override readonly name = 'Refusal';
  readonly code: string;
  /** Details for the client's code. `RefusalData` gives them their type, by the code. */
  readonly data?: unknown;

  constructor(
    code: Code,
    message: string,
    ...[data]: Code extends 'INVALID_INPUT' | 'RATE_LIMITED'
      ? [data?: RefusalData[Code]]
      : Code extends keyof RefusalData
        ? [data: RefusalData[Code]]
        : [data?: unknown]
  ) {
    super(message);
    this.code = code;
    if (data !== undefined) this.data = data;
  }
}

const MAX_ISSUES = 100;
const MAX_TEXT = 1024;
const MAX_DEPTH = 32;

/** The value, or else the refusal with its issues. */
export function valueOf(checked: SchemaResult<unknown>): unknown {
  if (!checked.issues) return checked.value;
  const issues = checked.issues.slice(0, MAX_ISSUES).map(({ message, path = [] }) => ({
    message: message.slice(0, MAX_TEXT),
    path: Array.from(path.slice(0, MAX_DEPTH), (step) => {
      const key = typeof step === 'object' ? step.key : step;
      return typeof key === 'number' ? key : String(key).slice(0, MAX_TEXT);
    }),
  }));
  throw new Refusal('INVALID_INPUT', describeIssues(checked.issues), { issues });
}
