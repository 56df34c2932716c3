// The connection to the dashboard: ask, get one answer, ask again; reconnect when it breaks.

const RETRY_MS = 1000;
// The dashboard answers within a second, even when it has no news.
const QUIET_AFTER_S = 2;
const DEAD_AFTER_S = 10;

let lastWallS = Date.now() / 1000;
let lastSteadyS = performance.now() / 1000;
let elapsedS = 0;

/** A monotonic clock in seconds. Unlike performance.now(), it always counts a computer's sleep. */
export function clockS() {
  const wallS = Date.now() / 1000;
  const steadyS = performance.now() / 1000;
  const slept = wallS - lastWallS > steadyS - lastSteadyS + 1;
  elapsedS += slept ? wallS - lastWallS : steadyS - lastSteadyS;
  [lastWallS, lastSteadyS] = [wallS, steadyS];
  return elapsedS;
}

export class Link {
  #url;
  #wish;
  #onAnswer;
  #onBreak;
  #socket;
  #waitingSinceS = null;
  #answeredS = -Infinity;

  /** `wish()` returns the page's request: the channels, limits and waveforms that it shows. */
  constructor(url, wish, onAnswer, onBreak) {
    [this.#url, this.#wish, this.#onAnswer, this.#onBreak] = [url, wish, onAnswer, onBreak];
    this.#open();
    setInterval(() => this.#watch(), RETRY_MS);
  }

  get connected() {
    return this.#socket.readyState === WebSocket.OPEN && clockS() - this.#answeredS < QUIET_AFTER_S;
  }

  ask() {
    if (this.#socket.readyState !== WebSocket.OPEN) return;
    this.#waitingSinceS ??= clockS();
    this.#socket.send(JSON.stringify({ wish: this.#wish(), clock_s: clockS() }));
  }

  #open() {
    this.#waitingSinceS = clockS();
    this.#socket = Object.assign(new WebSocket(this.#url), {
      onopen: () => {
        this.#waitingSinceS = null;
        this.ask();
      },
      // Report a break at once, since a background tab's timers may be delayed for a minute.
      onclose: this.#onBreak,
      onmessage: ({ data }) => {
        this.#answeredS = clockS();
        this.#waitingSinceS = null;
        try {
          this.#onAnswer(JSON.parse(data));
        } finally {
          this.ask();
        }
      },
    });
  }

  // An unplugged cable does not close the socket, so silence also counts as a broken connection.
  #watch() {
    const dead = this.#waitingSinceS !== null && clockS() - this.#waitingSinceS > DEAD_AFTER_S;
    if (!dead && this.#socket.readyState !== WebSocket.CLOSED) return;
    Object.assign(this.#socket, { onopen: null, onmessage: null }).close();
    this.#open();
  }
}
