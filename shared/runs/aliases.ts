/** An alias is a caller's key that stands for a run for a while. It is claimed before the run is recorded. */
import { changeDocument, toTtl } from '../aws/versioned.ts';
import { fingerprint } from '../digest.ts';
import type { Engine } from './engine.ts';

interface Alias {
  readonly runId: string;
  readonly until: number;
}

/** Gives the id that the key stands for, which is `wanted.runId` if it was free, expired or stood for `spentId`. */
export async function claimAlias(
  { runs }: Engine,
  key: readonly string[],
  wanted: Alias,
  spentId?: string,
): Promise<string> {
  const document = {
    table: runs,
    key: { pk: `#alias#${fingerprint(key)}`, sk: 'alias' },
    label: 'this key',
    attributes: ({ until }: Alias) => ({ ttl: toTtl(until) }),
  };
  const { value } = await changeDocument<Alias, Alias>(document, (alias) =>
    alias && alias.until > Date.now() && alias.runId !== spentId ? alias : wanted,
  );
  return value.runId;
}
