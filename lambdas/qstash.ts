import { openSigningKeys } from '../shared/deliveries/signing-keys.ts';
import { serveQstash } from '../shared/qstash/api.ts';
import { isAllowedDestination, openRegistry, openScheduling } from './wiring/engine.ts';
import { answering, openKeyring } from './wiring/http-handler.ts';

const registry = openRegistry();

const services = {
  ...openKeyring(),
  ...openScheduling(),
  ...registry,
  signingKeys: openSigningKeys(registry),
  isAllowed: isAllowedDestination,
};

export const handler = answering((event) => serveQstash(event, services));
