// A Modbus server's protocol, for TCP and for a serial line: holding registers, read with function 3 and written with 6 and 16.
import { pipe } from 'rxjs';
import { IoBuffer, RxwireError, checksum, codec, generatorCodec, respond, silenceDelimited } from 'rxwire';

export interface Frame {
  transaction: number;
  unit: number;
  functionCode: number;
  data: Uint8Array;
}

const [ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE] = [1, 2, 3];

export const modbusFrames = codec(
  () =>
    generatorCodec({
      *decode(read) {
        const transaction = yield* read.uint(2);
        if ((yield* read.uint(2)) !== 0) throw new RxwireError('MALFORMED', 'The protocol id is not that of Modbus');
        const length = yield* read.uint(2);
        const unit = yield* read.uint(1);
        const functionCode = yield* read.uint(1);
        return { transaction, unit, functionCode, data: yield* read.bytes(length - 2) };
      },
      encode: ({ transaction, unit, functionCode, data }: Frame) =>
        IoBuffer.allocate(8 + data.length)
          .putUint16(transaction)
          .putUint16(0)
          .putUint16(2 + data.length)
          .putUint8(unit)
          .putUint8(functionCode)
          .putBytes(data)
          .flip()
          .toBytes(),
    }),
  { maxLength: 260, frameTimeoutMs: 5000 },
);

/** The reply's data, or an exception code. */
function execute(
  { functionCode, data }: Pick<Frame, 'functionCode' | 'data'>,
  registers: Uint16Array,
): Uint8Array | number {
  if (![3, 6, 16].includes(functionCode)) return ILLEGAL_FUNCTION;
  if (data.length < 4) return ILLEGAL_VALUE;
  const request = IoBuffer.wrap(data);
  const address = request.getUint16();
  const count = functionCode === 6 ? 1 : request.getUint16();
  if (count < 1 || count > 125) return ILLEGAL_VALUE;
  if (address + count > registers.length) return ILLEGAL_ADDRESS;
  if (functionCode === 3) {
    const reply = IoBuffer.allocate(1 + count * 2).putUint8(count * 2);
    for (const value of registers.subarray(address, address + count)) reply.putUint16(value);
    return reply.flip().toBytes();
  }
  if (functionCode === 16 && (request.remaining !== 1 + count * 2 || request.getUint8() !== count * 2))
    return ILLEGAL_VALUE;
  for (let i = 0; i < count; i++) registers[address + i] = request.getUint16();
  return data.subarray(0, 4);
}

export const modbusServer = (registers: Uint16Array) =>
  pipe(
    modbusFrames,
    respond((frame) => {
      const outcome = execute(frame, registers);
      if (typeof outcome !== 'number') return { ...frame, data: outcome };
      return { ...frame, functionCode: frame.functionCode | 0x80, data: Uint8Array.of(outcome) };
    }),
  );

/** RTU: a unit, a function code, the data and a CRC, between pauses. Other units on the line answer for themselves. */
export const modbusRtuServer = (unit: number, registers: Uint16Array) =>
  pipe(
    silenceDelimited({ silenceMs: 20, maxLength: 256, onInvalid: 'skip' }),
    checksum({ algorithm: 'crc-16/modbus', onInvalid: 'skip' }),
    respond((frame) => {
      const [to, functionCode] = frame;
      if (to !== unit) return undefined;
      const outcome = execute({ functionCode, data: frame.subarray(2) }, registers);
      if (typeof outcome === 'number') return Uint8Array.of(unit, functionCode | 0x80, outcome);
      return Uint8Array.of(unit, functionCode, ...outcome);
    }),
  );
