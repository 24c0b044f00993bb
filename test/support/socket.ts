import { once } from 'node:events';
import { WebSocket } from 'ws';
import { until } from './until.ts';

const open = [];

afterEach(() => open.splice(0).forEach((socket) => socket.terminate()));

function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** A plain WebSocket client that keeps what it gets. It rejects with the status of a refusal. */
export async function connect(app, token = app.apiKey, options) {
  const socket = new WebSocket(token ? `${app.socketUrl}?token=${encodeURIComponent(token)}` : app.socketUrl, options);
  const messages = [];
  socket.on('message', (data) => messages.push(parse(String(data))));
  await once(socket, 'open');
  open.push(socket);
  const send = (message) => socket.send(typeof message === 'string' ? message : JSON.stringify(message));
  return {
    socket,
    messages,
    send,
    closed: once(socket, 'close').then(([code]) => code),
    when: (isWanted) => until(() => messages.find(isWanted)),
    /** Sends, and gives the next message. */
    ask(message) {
      const { length } = messages;
      send(message);
      return until(() => messages[length]);
    },
  };
}
