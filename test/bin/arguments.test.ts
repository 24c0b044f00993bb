import { parseDuration } from '../../bin/arguments.ts';

test.each([
  ['250ms', 250],
  [' 1.5 S ', 1500],
  ['90m', 5_400_000],
  ['7d', 604_800_000],
  ['9999999999ms', 9_999_999_999],
])('reads the duration %j', (text, ms) => {
  expect(parseDuration(text)).toBe(ms);
});

test.each(['', '30', '-1s', '5ns', '1h30m', '10000000000ms'])('refuses the duration %j', (text) => {
  expect(() => parseDuration(text)).toThrow('Give a number and a unit');
});
