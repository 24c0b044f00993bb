import { defineApp } from 'heddle';
import { failStalled, hello } from './scripts.ts';

export default defineApp({ name: 'example', scripts: [hello, failStalled] });
