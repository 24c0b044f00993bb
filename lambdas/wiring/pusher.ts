import { openSocketApi } from '../../shared/aws/socket-api.ts';
import type { Pusher } from '../../shared/sockets/push.ts';
import { telemetry } from './observe.ts';
import { setting } from './settings.ts';

export const pusher: Pusher = { sockets: openSocketApi(setting('HEDDLE_SOCKET_URL')), telemetry };
