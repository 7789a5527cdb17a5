import { escapeText } from '../errors';
import { rule } from '../support/options';

/** What a {@link Schema} makes of a value. */
export type SchemaResult<T> =
  | { readonly value: T; readonly issues?: undefined }
  | {
      readonly issues: readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
      }[];
    };

/** The part of Standard Schema v1 that rxwire uses. Zod, Valibot and ArkType schemas all fit. */
export interface Schema<Output, Input = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => SchemaResult<Output> | Promise<SchemaResult<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

export const SCHEMA = rule(
  'a Standard Schema',
  (value) => typeof (value as Partial<Schema<unknown>> | null)?.['~standard']?.validate === 'function',
);

/** The first few issues on one line. Paths and messages can hold a peer's text, so they are escaped and cut. */
export function describeIssues(issues: NonNullable<SchemaResult<unknown>['issues']>): string {
  const described = issues.slice(0, 3).map(({ message, path = [] }) => {
    const where = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
    return escapeText((where ? `${where}: ${message}` : message).slice(0, 200));
  });
  return described.join('; ') + (issues.length > 3 ? `; and ${issues.length - 3} more` : '');
}
