// MessagePack through `codec`: a server that adds up lists of numbers, and a client that asks it once.
import { decode, encode } from '@msgpack/msgpack';
import { take } from 'rxjs';
import { IoBuffer, codec, generatorCodec, messages, respond, serve, transmit } from 'rxwire';
import { acceptTcp, connectTcp } from 'rxwire/node';

const msgpack = codec(() =>
  generatorCodec({
    *decode(read) {
      return decode(yield* read.bytes(yield* read.varint()));
    },
    encode(value: unknown) {
      const body = encode(value);
      return IoBuffer.allocate(body.length + 8)
        .putVarint(body.length)
        .putBytes(body)
        .flip()
        .toBytes();
    },
  }),
);

const sum = (value: unknown) => ({ sum: Array.isArray(value) ? value.map(Number).reduce((a, b) => a + b, 0) : null });

acceptTcp({
  port: 0,
  onListening(service) {
    connectTcp({ port: service.address.port ?? 0 })
      .pipe(msgpack, transmit([[1, 2, 39]]), messages(), take(1))
      .subscribe({ next: (reply) => console.log(JSON.stringify(reply)), complete: () => void service.shutdown() });
  },
})
  .pipe(serve((session) => session.pipe(msgpack, respond(sum))))
  .subscribe();
