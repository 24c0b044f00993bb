import { actions, defineWorkflow, secret } from 'heddle';
import * as z from 'zod';
import { sendEmail } from './jobs.ts';

const DAY_MS = 86_400_000;

/** Try: heddle workflow start welcome -p email=ada@example.com, then heddle workflow event RUN paid */
export const welcome = defineWorkflow({
  name: 'welcome',
  description: 'Greets a new user, and reminds them if they have not paid in three days.',
  input: z.object({ email: z.email() }),
  async run({ email }, { step }) {
    const account = await step.run('open account', () => ({ id: crypto.randomUUID() }));
    await step.job('greet', sendEmail, { to: email, subject: 'Welcome' });
    const payment = await step.waitForEvent('payment', { event: 'paid', timeoutMs: 3 * DAY_MS });
    if (!payment) await step.job('remind', sendEmail, { to: email, subject: 'Your trial ends soon' });
    return { accountId: account.id, hasPaid: payment !== null };
  },
});

/** Put LEAD_FORM_KEY in .env, and post a form to /webhook/lead?securityKey=… */
export const newLead = defineWorkflow({
  name: 'new-lead',
  description: 'Answers a contact form, and follows up a day later.',
  input: z.object({ email: z.email(), name: z.string().default('there') }),
  trigger: { path: 'lead', securityKey: secret('LEAD_FORM_KEY'), mappings: { email: 'contact.email' } },
  steps: [
    actions.email({ to: '{{input.email}}', subject: 'Thank you', text: 'Hello {{input.name}}, we will be in touch.' }),
    actions.delay(DAY_MS),
    actions.email({ to: '{{input.email}}', subject: 'Any questions?', text: 'Just reply to this email.' }),
  ],
});
