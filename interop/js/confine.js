// Loaded ahead of mcp-remote, which then starts no program and connects only to loopback.
// Each URL that it would open in a browser becomes a line on file descriptor 3.
import childProcess from 'node:child_process';
import { EventEmitter } from 'node:events';
import { writeSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Socket } from 'node:net';

import { hosts } from './loopback.js';

childProcess.spawn = (_, values) => {
  writeSync(3, `${values.at(-1)}\n`);
  const child = Object.assign(new EventEmitter(), { unref() {} });
  setImmediate(() => child.emit('exit', 0));
  return child;
};
syncBuiltinESMExports();

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...values) {
  // net.connect passes its arguments on as one array.
  const [{ host }] = values.flat();
  if (!hosts.has(host)) {
    // mcp-remote would catch an error and go on.
    console.error(`${host} is not on loopback`);
    process.exit(1);
  }
  return connect.apply(this, values);
};
