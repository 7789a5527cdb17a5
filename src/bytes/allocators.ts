import { RxwireError } from '../errors';
import { checkOptions, integer } from '../support/options';
import { view } from './data';
import { IoBuffer } from './io-buffer';
import { checkAllocation, nextPowerOfTwo, type BufferOptions } from './io-window';

/** A source of buffers. Each starts as zeros. */
export interface Allocator {
  allocate(capacity: number, options?: BufferOptions): IoBuffer;
  /** Lets go of any memory that is kept. `allocate` throws afterwards. */
  dispose(): void;
}

/** Options of {@link cachedAllocator}. */
export interface CachedAllocatorOptions {
  /** How many freed buffers of each size are kept. Default 8. */
  maxPoolSize?: number;
  /** Larger buffers are never kept. Default 256 KiB. */
  maxCachedSize?: number;
}

/** An allocator that takes new memory each time, as `IoBuffer.allocate` does. */
export function simpleAllocator(): Allocator {
  return cachedAllocator({ maxPoolSize: 0 });
}

/** An allocator that reuses the memory of freed buffers, in pools whose sizes are powers of two. */
export function cachedAllocator(options: CachedAllocatorOptions = {}): Allocator {
  checkOptions('cachedAllocator', options, { maxPoolSize: integer(0), maxCachedSize: integer(0) });
  const { maxPoolSize = 8, maxCachedSize = 256 * 1024 } = options;
  let pools: Map<number, Uint8Array[]> | undefined = new Map();
  return {
    allocate(capacity, bufferOptions) {
      if (!pools) throw new RxwireError('INVALID_STATE', 'The allocator has been disposed of');
      checkAllocation(capacity, bufferOptions);
      const size = nextPowerOfTwo(capacity);
      if (maxPoolSize === 0 || size > maxCachedSize) return new IoBuffer(new Uint8Array(capacity), bufferOptions);
      const pool = pools.get(size) ?? [];
      pools.set(size, pool);
      const memory = pool.pop()?.fill(0, 0, capacity) ?? new Uint8Array(size);
      const recycle = () => {
        if (pools && pool.length < maxPoolSize) pool.push(memory);
      };
      return new IoBuffer(view(memory, 0, capacity), bufferOptions, { freed: false, shared: false, recycle });
    },
    dispose() {
      for (const pool of pools?.values() ?? []) pool.length = 0;
      pools = undefined;
    },
  };
}
