import { defineApp } from 'heddle';

export default defineApp({ name: 'example' });
