import { defineEvents } from 'heddle';
import * as z from 'zod';

/** Try: heddle subscribers add http://localhost:3000/hooks, then heddle event send order.paid -p orderId=o-17 -p cents=4200 */
export const events = defineEvents({
  'order.paid': z.object({ orderId: z.string(), cents: z.int() }),
  'order.refunded': z.object({ orderId: z.string() }),
});
