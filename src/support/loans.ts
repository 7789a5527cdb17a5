// Memory that is only lent is used again once its borrowers have finished. Nothing can tell which values refer to
// it, so the rule is blunt: if anything of ours keeps a value for later while a loan is out, the loan becomes a gift.

export interface Loan {
  /** Keeps the memory as it is, until the returned function is called, once. */
  extend(): () => void;
}

export const loans: {
  /** How many values have been kept so far. A lender compares it before and after. */
  kept: number;
  /** The loan of the frame that is being delivered. Whoever sets this puts the earlier value back. */
  current?: Loan | undefined;
  /** The last chunk that was lent for its delivery alone. The next read overwrites it, whoever keeps it. */
  fleeting?: Uint8Array;
} = { kept: 0 };

/** Call this on putting aside a value that has come from a user or a peer. */
export function keep<T>(value: T): T {
  if (Object(value) === value) loans.kept++;
  return value;
}
