import * as z from 'zod';

export const ODD_SEGMENTS = ['constructor', '%00%20%E2%80%AE', 'x'.repeat(3000)];

export const ODD_VALUES = [null, -1e300, '\uD800\0 %', [[]], { __proto__: null, constructor: {} }];

export const ODD_BODIES = [
  'null',
  '[]',
  '"',
  '['.repeat(100_000),
  `{"a":"${'x'.repeat(1_100_000)}"}`,
  Buffer.from([0xff, 0xfe, 0x7b]),
];

export const fieldsOf = (schema) =>
  Object.keys((schema && z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' }).properties) ?? {});
