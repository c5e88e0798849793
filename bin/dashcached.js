#!/bin/sh
// 2>/dev/null; exec node "--inspect-port=[fe80::]:0" "$0" "$@"

// Node opens a debugger on SIGUSR1 until a handler takes the signal, and Memcached's operators
// send SIGUSR1 to stop a server. Run as a program, this file is first a shell script, whose one
// line above gives the debugger an address that can never be bound. Run as `node dashcached.js`,
// the handlers below are the earliest that it can act. They only hold the signals: Node delivers
// none before this script ends, and by then main() has added its own.
"use strict";

process.on("SIGUSR1", () => {});
process.on("SIGHUP", () => {});

require("../dist/cli/main.js").main(process.argv.slice(2));
