import { defineApp } from 'heddle';
import example from '../../../examples/heddle.app.ts';

export default defineApp({ ...example, runRetentionDays: 3650 });
