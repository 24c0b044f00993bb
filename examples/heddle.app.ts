import { defineApp } from 'heddle';
import { events } from './events.ts';
import { sendEmail, startSync, syncPage } from './jobs.ts';
import { failStalled, hello } from './scripts.ts';

export default defineApp({
  name: 'example',
  scripts: [hello, failStalled],
  jobs: [sendEmail, startSync, syncPage],
  events,
});
