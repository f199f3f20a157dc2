// Talking to the server. The token goes in a header, and so into no URL, history or log.

import { byId } from "./dom.js";

const SILENCE_MS = 6000;
const RETRY_MS = 1000;

function request(path, signal) {
  const token = sessionStorage.getItem("token");
  return fetch(`api/${path}`, {
    signal,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
  });
}

/** Rejects with words that are fit to show. */
export async function about(series, what) {
  const path = `series/${encodeURIComponent(series)}/${what}`;
  const response = await request(path, AbortSignal.timeout(15000)).catch(() => {
    throw new Error("the server cannot be reached");
  });
  const body = await response.json().catch(() => ({ error: "the server's answer is unreadable" }));
  if (body.error) throw new Error(body.error);
  return body;
}

/** Calls `heard` with each event of the board's stream, and `lost` at each break, for ever. */
export async function follow(heard, lost) {
  for (;;) {
    // The server speaks each second, so silence is a dead link even if nothing has closed it.
    const link = new AbortController();
    let watchdog;
    const alive = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => link.abort(), SILENCE_MS);
    };
    alive();
    const response = await request("board", link.signal).catch(() => null);
    if (response?.ok) await readEvents(response.body, heard, alive).catch(console.warn);
    clearTimeout(watchdog);
    link.abort();
    lost();
    if (response?.status === 401) await askForToken();
    else await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
}

/** EventSource would do this, but cannot send a header. */
async function readEvents(body, heard, alive) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let partial = "";
  let name;
  for (let chunk; !(chunk = await reader.read()).done;) {
    alive();
    const lines = chunk.value.split("\n");
    lines[0] = partial + lines[0];
    partial = lines.pop();
    for (const line of lines) {
      if (line.startsWith("event: ")) name = line.slice(7);
      else if (line.startsWith("data: ")) heard(name, JSON.parse(line.slice(6)));
    }
  }
}

async function askForToken() {
  const [dialog, input] = [byId("sign-in"), byId("token")];
  if (sessionStorage.getItem("token")) byId("asking").textContent = "That token is not accepted.";
  input.value = "";
  dialog.showModal();
  await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
  sessionStorage.setItem("token", input.validity.valid ? input.value.trim() : "");
}
