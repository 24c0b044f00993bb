/** The variables through which the template tells a function where its resources are. */
export type Setting =
  | 'HEDDLE_SERVICE'
  | 'HEDDLE_ROOT_KEY_SECRET'
  | 'HEDDLE_BUCKET'
  | 'HEDDLE_PROCESSES_TABLE'
  | 'HEDDLE_DEAD_LETTERS_TABLE'
  | 'HEDDLE_PROCESS_QUEUE'
  | 'HEDDLE_PROCESS_DLQ';
