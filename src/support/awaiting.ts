/** The test kit listens here, to tell a synchronous marble test that it has met a promise. */
export const awaiting: { listener?: () => void } = {};
