// A trial's log, which grows while its page is open.
"use strict";

const FIRST_BYTES = 100_000;
const MOST_CHARACTERS = 300_000;

class LiveLog {
  offsets = { stdout: -FIRST_BYTES, stderr: -FIRST_BYTES };
  texts = { stdout: "", stderr: "" };

  constructor(id) {
    this.id = id;
    LiveLog.current = this;
    for (const id of ["stdout", "stderr", "log-note"]) byId(id).textContent = "";
  }

  async refresh() {
    if (this.isReading) return;
    this.isReading = true;
    const answer = await request("GET", `trials/${this.id}/log?${new URLSearchParams(this.offsets)}`).catch((error) => error);
    this.isReading = false;
    if (LiveLog.current !== this) return;
    if (answer instanceof Error) return void (byId("log-note").textContent = answer.message);
    for (const stream of ["stdout", "stderr"]) {
      this.offsets[stream] = answer[stream].offset;
      this.append(stream, answer[stream].text);
    }
    const isCut = Math.max(...Object.values(this.offsets)) > FIRST_BYTES;
    byId("log-note").textContent = [
      answer.goes_on ? "Live." : "",
      this.texts.stdout || this.texts.stderr ? "" : "Nothing has been printed.",
      isCut ? `For all of it: mmt logs ${serverAddress()} ${this.id}` : "",
    ].join(" ");
  }

  append(stream, text) {
    if (!text) return;
    const node = byId(stream);
    const isAtEnd = node.scrollTop + node.clientHeight >= node.scrollHeight - 8;
    // As on a terminal, a progress bar shows only its latest state.
    const lines = (this.texts[stream] + text).slice(-MOST_CHARACTERS).replaceAll("\r\n", "\n").split("\n");
    this.texts[stream] = lines.map((line) => line.slice(line.lastIndexOf("\r", line.length - 2) + 1)).join("\n");
    node.textContent = this.texts[stream];
    if (isAtEnd) node.scrollTop = node.scrollHeight;
  }
}
