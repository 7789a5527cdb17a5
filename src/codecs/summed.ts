/** The frame that `checksum` is passing down, and from where its sum covers it. A framer beneath must not change that. */
export const summed: { frame: Uint8Array | undefined; from: number } = { frame: undefined, from: 0 };
