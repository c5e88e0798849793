const KEPT_LINES = 40;

/** The last notable events of a run, to be shown when it fails. */
export class Trace {
  lines = [];

  constructor(agenda) {
    this.agenda = agenda;
  }

  note(text) {
    if (this.lines.length === KEPT_LINES) this.lines.shift();
    this.lines.push(`${this.agenda.nowMs.toFixed(1).padStart(10)} ms  ${text}`);
  }
}
