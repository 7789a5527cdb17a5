import { valuesOf } from './gateway';
import { afterTest, coded, until } from './harness';

/** Publishes rising numbers to each topic, several at a time, until it is stopped. One that fails is not used again. */
export function publishNumbers(hub, topics) {
  const stored = Object.fromEntries(topics.map((topic) => [topic, []]));
  let [next, going] = [1, true];
  const publish = (topic, number) =>
    hub.publish(topic, number).then(
      () => stored[topic].push(number),
      (error) => expect(error).toEqual(coded('HUB_UNAVAILABLE')),
    );
  const running = Promise.all(
    topics.map((topic) =>
      until(async () => (await Promise.all([1, 2, 3].map(() => publish(topic, next++))), !going), 120_000),
    ),
  );
  const stop = () => ((going = false), running);
  afterTest(stop);
  return { stored, stop };
}

/** No number comes twice or out of order, and each one that was stored and did not come has a gap in its place. */
export function expectNoSilence(events, stored) {
  const seen = valuesOf(events);
  const numbers = seen.filter((value) => value !== 'gap');
  expect(numbers.filter((number, i) => number <= numbers[i - 1])).toEqual([]);
  const came = new Set(numbers);
  const isExcused = (number) => {
    const next = seen.findIndex((value) => value > number);
    return seen.at(next < 0 ? -1 : Math.max(next - 1, 0)) === 'gap';
  };
  expect(stored.filter((number) => !came.has(number) && !isExcused(number))).toEqual([]);
}
