import { defineIntegration, secret, verifiers } from 'heddle';
import { events } from './events.ts';

/** Put STRIPE_WEBHOOK_SECRET in .env, and point Stripe at /api/stripe-integration/webhooks. */
export const stripe = defineIntegration({
  name: 'stripe',
  webhooks: {
    verify: verifiers.stripe({ secret: secret('STRIPE_WEBHOOK_SECRET') }),
    async onWebhook({ body }, ctx) {
      ctx.log('info', 'Stripe says', { type: body.type });
      if (body.type !== 'payment_intent.succeeded') return;
      await events.send('order.paid', { orderId: body.data.object.id, cents: body.data.object.amount });
    },
  },
});
