// The entries, notices and posts of this file are stored formats, described in docs/redis.md.
import type { Data } from '../../bytes/data';
import { RxwireError, show } from '../../errors';
import { NO_ENTRY, type Entry } from '../hubs/history';
import { isPosition } from '../protocol';
import { pack, type Serializer } from '../values';

export type Row = [id: string, fields: string[]];

/** A page ends with the entry that takes it over this size. */
const PAGE_BYTES = 256 * 1024;
/** Stands in a notice where a serializer's name would. No name has this character. */
const AS_JSON = '=';

/** The scripts of one hub, and the reading of what they write. Each script has one key, which is also its channel. */
export class Format {
  /** ARGV: retention, history, data. One script, so that the chain of ids and the notices keep one order. */
  readonly append: string;
  /** ARGV: retention, retention while empty, how many entries to go back. */
  readonly locate: string;
  /** ARGV: retention, retention while empty, after, limit. */
  readonly read: string;
  /** Deletes a topic that is empty, and that nobody listens to. */
  readonly discard: string;
  /** ARGV: node, lifetime, members. */
  readonly post: string;
  /** Each uses the commands that its task needs, and leaves nothing behind. */
  readonly trials: Record<'publish' | 'subscribe', string>;
  readonly #serializer: Serializer | undefined;
  readonly #database: number;

  constructor({
    database,
    sharded,
    serializer,
  }: {
    database: number;
    sharded: boolean;
    serializer?: Serializer | undefined;
  }) {
    this.#serializer = serializer;
    this.#database = database;
    const [publish, count] = sharded ? ['SPUBLISH', 'SHARDNUMSUB'] : ['PUBLISH', 'NUMSUB'];
    const newest = "local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]";
    const open = `${newest}
local head = last and last[1] or redis.call('XADD', KEYS[1], '*', 'v', '1', 'p', '${NO_ENTRY}')
redis.call('PEXPIRE', KEYS[1], last and #last[2] > 4 and ARGV[1] or ARGV[2])`;
    const fields = serializer
      ? `'2', 'p', head, 'd', ARGV[3], 's', '${serializer.name}'`
      : "'1', 'p', head, 'd', ARGV[3]";
    const notice =
      serializer || database !== 0
        ? `'2 ${database} ${serializer?.name ?? AS_JSON} ' .. id .. ' ' .. head .. ' ' .. ARGV[3]`
        : "'1 ' .. id .. ' ' .. head .. ' ' .. ARGV[3]";
    // A script is not rolled back, so nothing may fail it once the entry is stored.
    this.append = `if redis.acl_check_cmd and not redis.acl_check_cmd('${publish}', KEYS[1], '') then
  return redis.error_reply('NOPERM this user may not ${publish} on the channel of this topic')
end
${newest}
local head = last and last[1] or '${NO_ENTRY}'
local id = redis.call('XADD', KEYS[1], 'MAXLEN', ARGV[2], '*', 'v', ${fields})
redis.pcall('PEXPIRE', KEYS[1], ARGV[1])
local sent = redis.pcall('${publish}', KEYS[1], ${notice})
return { id, type(sent) == 'table' and sent.err or '' }`;
    this.locate = `${open}
if ARGV[3] == '0' then return head end
local rows = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', ARGV[3])
return rows[#rows][2][4] or head`;
    this.read = `${open}
local page, size = {}, 0
if ARGV[4] == '0' then return { head, page } end
for i, row in ipairs(redis.call('XRANGE', KEYS[1], '(' .. ARGV[3], '+', 'COUNT', ARGV[4])) do
  if size >= ${PAGE_BYTES} then break end
  page[i], size = row, size + #(row[2][6] or '')
end
return { head, page }`;
    this.discard = `${newest}
if last and #last[2] == 4 and (redis.pcall('PUBSUB', '${count}', KEYS[1])[2] or 0) == 0 then
  redis.call('PEXPIRE', KEYS[1], 0)
end`;
    this.post = `local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local all, others, own, lapsed = redis.call('HGETALL', KEYS[1]), {}, '', false
for i = 1, #all, 2 do
  local ends, members = string.match(all[i + 1], '^1 (%d+) (.*)$')
  if all[i] == ARGV[1] then own = members
  elseif not ends then return redis.error_reply('ERR a post of presence is not in format 1')
  elseif tonumber(ends) > now then others[#others + 1] = members
  else redis.call('HDEL', KEYS[1], all[i]) lapsed = true end
end
if ARGV[3] == '' then redis.call('HDEL', KEYS[1], ARGV[1]) else
  redis.call('HSET', KEYS[1], ARGV[1], string.format('1 %.0f ', now + ARGV[2]) .. ARGV[3])
  if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
end
if lapsed or own ~= ARGV[3] then redis.call('${publish}', KEYS[1], ARGV[1]) end
return others`;
    const storing = `${newest}
redis.call('PEXPIRE', KEYS[1], 0)
redis.call('XADD', KEYS[1], '*', 'v', '1')
redis.call('PEXPIRE', KEYS[1], 0)`;
    this.trials = {
      publish: `redis.call('${publish}', KEYS[1], '')\n${storing}`,
      subscribe: `redis.call('XRANGE', KEYS[1], '-', '+')\n${storing}`,
    };
  }

  store(packed: Data): string {
    if (!this.#serializer) return packed as string;
    return typeof packed === 'string' ? `t${packed}` : `b${Buffer.from(packed).toString('base64')}`;
  }

  entryOf([id, fields]: Row, topic: string): Entry {
    const [field, version, , previous] = fields;
    const [data, name] = [fields.at(5), version === '2' ? fields.at(7) : AS_JSON];
    if (field === 'v' && /^[12]$/.test(version) && (name === AS_JSON || (name && name === this.#serializer?.name)))
      return { id, previous, packed: data === undefined ? undefined : this.#load(data, name), wire: undefined };
    const problem = version === '2' && name ? `needs the serializer ${show(name)}` : 'is in an unknown format';
    throw new RxwireError('UNSUPPORTED_VERSION', `The entry ${id} of topic ${show(topic)} ${problem}`);
  }

  /**
   * Channels are shared by all databases, so a notice names its own. One that can't be trusted only `hints` that the
   * topic may have changed: an earlier release sends format 1 from any database.
   */
  noticeOf(text: string): Entry | 'hints' | 'foreign' {
    const words = text.split(' ', text.startsWith('2 ') ? 5 : 3);
    const [version, database, name, id, previous] = words[0] === '1' ? ['1', '0', AS_JSON, words[1], words[2]] : words;
    if (version === '2' && database !== `${this.#database}`) return 'foreign';
    const isOurs = database === `${this.#database}` && name === (this.#serializer?.name ?? AS_JSON);
    if (!/^[12]$/.test(version) || !isOurs || !isPosition(id) || !isPosition(previous)) return 'hints';
    return { id, previous, packed: this.#load(text.slice(words.join(' ').length + 1), name), wire: undefined };
  }

  /** History from before a hub had a serializer is converted. */
  #load(data: string, name: string): Data | undefined {
    if (name === AS_JSON) return this.#serializer ? pack(JSON.parse(data), this.#serializer) : data;
    return data.startsWith('t') ? data.slice(1) : new Uint8Array(Buffer.from(data.slice(1), 'base64'));
  }
}
