// What the page knows: the directory, each series' quote, and the engine's clock.

export class Market {
  directory = new Map();
  quotes = new Map();
  outline = null;
  /** Whether the link to the server is up; null until it has been tried. */
  online = null;
  #outlinedAt = 0;

  take(event, data) {
    if (event === "outline") {
      [this.outline, this.#outlinedAt, this.online] = [data, performance.now(), true];
    } else if (event === "directory") {
      this.directory = new Map(data.map((listed) => [listed.series, listed]));
    } else if (event === "quotes") {
      for (const quote of data) this.quotes.set(quote.series, quote);
    }
  }

  /** In milliseconds, by the engine's clock, which in a rehearsal is not the viewer's. */
  get now() {
    const elapsed = performance.now() - this.#outlinedAt;
    return Date.parse(this.outline.time) + elapsed * this.outline.clock_speed;
  }

  /** Without the server nothing is known to be current, whatever it last said. */
  quote(series) {
    const quote = this.quotes.get(series) ?? { series, status: "opening" };
    return this.online
      ? quote
      : { ...quote, status: "offline", reason: "the server cannot be reached" };
  }

  ageSeconds(quote) {
    return quote.time && quote.status !== "closed"
      ? (this.now - Date.parse(quote.time)) / 1000
      : null;
  }
}
