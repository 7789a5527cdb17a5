import { asyncScheduler } from 'rxjs';

const realInterval = setInterval;
const realDate = Date;
const realPerformance = performance;

/** Under `TestScheduler.run`, RxJS's time is not the system's. */
function isVirtual(): boolean {
  const before = Date.now();
  const time = wallTime();
  return time < before || time > Date.now();
}

/** For the timestamps that users read. It may step either way. */
export function wallTime(): number {
  return asyncScheduler.now();
}

function monotonic(): number {
  // The mock timers of node:test move `Date` alone.
  return (Date !== realDate && timersAreFaked() && performance === realPerformance ? Date : performance).now();
}

/** The clock for durations: a monotonic one, or that of the test that drives the timers. */
export function clockInUse(): () => number {
  // Asked twice, since a step back between two readings looks like virtual time.
  return isVirtual() && isVirtual() ? wallTime : monotonic;
}

export function now(): number {
  return clockInUse()();
}

export function timersAreFaked(): boolean {
  return setInterval !== realInterval;
}
