// A session's pipeline as its user thinks of it: the link, then each filter. Joints and other plumbing are left out,
// and a tunnel is one place with the session that runs on it.
import type { SessionCore } from '../session/core';
import { familyOf } from '../session/holders';
import { Member } from './member';
import { Pipeline } from './pipeline';
import type { Lower } from './stage';

/** Those that have no name belong to the named one beneath them. */
export function stagesOf(session: SessionCore): Member[] {
  const above = (base: SessionCore): Member[] =>
    (base.pipeline instanceof Pipeline ? base.pipeline.stages : []).flatMap((stage) => {
      const { tunnelled } = stage.hooks;
      return [stage, ...(tunnelled ? above(tunnelled) : [])];
    });
  return above(familyOf(session)[0]).filter(({ disposed, hooks }) => !disposed || hooks.tunnelled);
}

/** The link, or the named stage, that `port` is or belongs to. */
export function placeOf(port: Lower): Lower {
  return port.lower && !(port instanceof Member && port.name) ? placeOf(port.lower) : port;
}

export function nameOfPlace(place: Lower): string {
  return place.name ?? place.session.link.info.name;
}
