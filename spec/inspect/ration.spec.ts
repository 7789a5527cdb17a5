import { Ration } from '../../src/inspect/ration';
import { afterTest } from '../support/harness';

it.each([
  ['work', 2_000_000, true],
  ['a pause of the process', 0, false],
])('two seconds of %s within one marble', (_, cpuMicroseconds, spent) => {
  const wall = jest.spyOn(performance, 'now').mockReturnValue(0);
  const cpu = jest.spyOn(process, 'cpuUsage').mockReturnValue({ user: 0, system: 0 });
  afterTest(() => [wall, cpu].forEach((mock) => mock.mockRestore()));
  const ration = new Ration();
  ration.charge(() => {
    wall.mockReturnValue(2000);
    cpu.mockReturnValue({ user: cpuMicroseconds, system: 0 });
  });
  expect(ration.spent).toBe(spent);
});
