export const SCOPES = ['processes:read', 'processes:write', 'dead-letters:read', 'dead-letters:write'] as const;
export type Scope = (typeof SCOPES)[number];
