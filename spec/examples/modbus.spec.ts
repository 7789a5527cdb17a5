import { verifyCodec } from 'rxwire/testing';
import { modbusFrames, modbusServer } from '../../examples/modbus/protocol';
import { unhex } from '../support/harness';
import { marbles } from '../support/marbles';

const pipeline = modbusServer(Uint16Array.of(7, 8));

it('frames Modbus however it is cut', () => {
  const frame = { transaction: 1, unit: 9, functionCode: 3, data: unhex('0000 0002') };
  verifyCodec(modbusFrames, [
    { wire: unhex('0001 0000 0006 09 03 0000 0002'), messages: [frame], writes: [frame] },
    { wire: unhex('0001 0001'), messages: [], errors: ['MALFORMED'] },
    { wire: unhex('0001 0000 ffff 09 03'), messages: [], errors: ['FRAME_TOO_LONG'] },
  ]);
});

it('answers once a request is whole, and refuses an address that it lacks', () => {
  const values = { a: unhex('0001 0000 0006 09'), b: unhex('03 0000 0002'), c: unhex('03 0001 0002') };
  marbles({ pipeline, values, input: '-a--b-a-c' }, (session) =>
    session.expectWritten('----r---e', {
      r: unhex('0001 0000 0007 09 03 04 0007 0008'),
      e: unhex('0001 0000 0003 09 83 02'),
    }),
  );
});

it('hangs up on a request that never ends', () => {
  marbles({ pipeline, values: { a: unhex('0001') }, input: 'a' }, (session) =>
    session.expectClosed('5s #', 'FRAME_TIMEOUT'),
  );
});
