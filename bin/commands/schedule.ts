import type { Command } from 'commander';
import { validate } from '../../shared/input/validate.ts';
import { previewRequest, previewSchedule, type PreviewRequest } from '../../shared/schedules/preview-route.ts';
import type { Overlap } from '../../shared/schedules/spec.ts';
import type { Schedule } from '../../shared/schedules/view.ts';
import { parseCount } from '../arguments.ts';
import { readParams, withParams, type ParamOptions } from '../input-options.ts';
import { fields, print, table } from '../output.ts';
import { connect, remoteCommand, type RemoteOptions } from '../remote.ts';

interface SetOptions extends RemoteOptions, ParamOptions {
  readonly timezone?: string;
  readonly overlap?: Overlap;
  readonly monitorUrl?: string;
  readonly enable?: boolean;
  readonly disable?: boolean;
}

export function scheduleTable(schedules: readonly Schedule[]): string {
  const rows = schedules.map((each) => [
    each.name,
    each.expression,
    each.timezone,
    each.source,
    each.lastTriggeredAt,
    each.lastStatus,
    each.syncError ?? (each.enabled ? each.nextTriggerAt : 'disabled'),
  ]);
  return table(['SCHEDULE', 'EXPRESSION', 'ZONE', 'SOURCE', 'LAST RUN', 'OUTCOME', 'NEXT RUN'], rows, 'No schedules.');
}

export function addScheduleCommands(program: Command): void {
  const group = program.command('schedule').description('List, set, run and preview schedules.');

  remoteCommand(group, 'list', 'List schedules with their last and next run.').action(
    async (options: RemoteOptions) => {
      const schedules = await connect(options).scripts.schedules();
      print(options, { schedules }, () => scheduleTable(schedules));
    },
  );

  withParams(
    remoteCommand(
      group,
      'set <script> [expression]',
      "Override a script's schedule. Without an expression, only what you give changes.",
      'schedule set repair "every weekday at 9am" --timezone Asia/Kolkata',
      'schedule set repair --disable',
    ),
  )
    .option('--timezone <zone>', 'an IANA zone (default: UTC)')
    .option('--overlap <policy>', 'skip, queue or allow (default: skip)')
    .option('--monitor-url <url>', 'pinged after each run')
    .option('--enable', 'let it fire again')
    .option('--disable', 'keep it, but do not let it fire')
    .action(set);

  remoteCommand(group, 'reset <script>', "Delete the override, which brings back the definition's default.").action(
    async (name: string, options: RemoteOptions) => {
      print(options, await connect(options).scripts.deleteSchedule(name), describe);
    },
  );

  remoteCommand(group, 'run <script>', "Run a script now, with its schedule's params.").action(
    async (name: string, options: RemoteOptions) => {
      print(
        options,
        await connect(options).scripts.runSchedule(name),
        ({ executionId }) => `Queued. Follow it with: heddle script logs ${executionId} --follow`,
      );
    },
  );

  remoteCommand(
    group,
    'preview <expression>',
    'Show when an expression would fire. It needs no running app.',
    'schedule preview "30 2 * * *" --timezone America/New_York',
  )
    .option('--timezone <zone>', 'an IANA zone (default: UTC)')
    .option('--from <time>', 'show times after this one (default: now)')
    .option('--count <n>', 'how many times (default: 5)', parseCount)
    .action(preview);
}

async function set(name: string, cronExpression: string | undefined, options: SetOptions): Promise<void> {
  const { scripts } = connect(options);
  const { timezone, overlap, monitorUrl } = options;
  const params = await readParams(options, async () => (await scripts.get(name)).inputSchema);
  const enabled = options.disable ? false : options.enable;
  print(
    options,
    await scripts.setSchedule(name, { cronExpression, timezone, params, overlap, monitorUrl, enabled }),
    describe,
  );
}

function preview(expression: string, options: RemoteOptions & Omit<PreviewRequest, 'expression'>): void {
  const { timezone, from, count } = options;
  print(options, previewSchedule(validate(previewRequest, { expression, timezone, from, count })), (result) => {
    const local = new Intl.DateTimeFormat('en-GB', {
      dateStyle: 'full',
      timeStyle: 'short',
      timeZone: result.timezone,
    });
    const times = table(
      ['UTC', result.timezone],
      result.times.map((time) => [time, local.format(new Date(time))]),
      'It will not fire.',
    );
    return [result.description, times, ...result.warnings.map((warning) => `Warning: ${warning}`)].join('\n\n');
  });
}

function describe({
  name,
  source,
  enabled,
  expression,
  description,
  timezone,
  overlap,
  nextTriggerAt,
}: Schedule): string {
  return fields({ name, source, enabled, expression, description, timezone, overlap, nextTriggerAt });
}
