export { defineApp, type App, type AppOptions } from './app/define-app.ts';
export { createClient, type ClientOptions, type HeddleClient } from './client/create-client.ts';
export type { DeadLetterClient } from './client/dead-letter-client.ts';
export type { MetricsUpdate, PageOptions, ProcessClient, ProcessPage } from './client/process-client.ts';
export type { DeadLetter } from './dead-letters/schemas.ts';
export { HeddleError } from './errors.ts';
export type { HistoryEntry, NewProcess, Process, ProcessFilter, ProcessProgress } from './processes/schemas.ts';
export { getValidNextStates, isValidTransition, ProcessState, validateTransition } from './processes/states.ts';
export type { ProcessGuard, Transition, TransitionCheck } from './processes/states.ts';
