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
} = { kept: 0 };

/** Call this on putting aside a value that has come from a user or a peer. */
export function keep<T>(value: T): T {
  if (Object(value) === value) keepAll();
  return value;
}

/** For one who is about to wait, and is not shown the value. */
export function keepAll(): void {
  loans.kept++;
}
