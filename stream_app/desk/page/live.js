// The page's copy of the watchlist and the feed, kept current by server-sent events.

import { call, endpoint } from "./api.js";

const SILENCE_MS = 5_000; // The desk sends something every second.
const RETRY_MS = 1_000;
const HIDDEN_POLL_MS = 10_000;
const KEPT_ALERTS = 10_000;

export const live = {
  identity: null,
  rows: new Map(),
  feed: [], // Each is {received_ms, alert}; oldest first.
  summary: null,
  lostAt: null,
};

let source, cursor, timer, listener;

/** `onChange` gets the entities that changed, whether any did so in a way that reorders the list, and new alerts. */
export function follow(onChange) {
  listener = onChange;
  document.addEventListener("visibilitychange", connect);
  connect();
}

function connect() {
  source?.close();
  clearTimeout(timer);
  // A browser allows six connections to a host, so a tab that nobody sees must not hold one.
  if (document.hidden) return poll();
  source = new EventSource(endpoint("stream", { after: cursor }));
  source.onmessage = receive;
  source.onerror = lose;
  timer = setTimeout(lose, 3 * SILENCE_MS); // The first event is the whole watchlist.
}

async function poll() {
  timer = setTimeout(connect, HIDDEN_POLL_MS);
  try {
    Object.assign(live, { summary: await call("summary"), lostAt: null });
  } catch {
    live.lostAt ??= Date.now();
  }
  tell();
}

function receive(event) {
  const { reset, rows, alerts, summary } = JSON.parse(event.data);
  const changed = new Set(reset ? live.rows.keys() : []);
  if (reset) live.rows.clear();
  let reorders = reset;
  for (const [entity, row] of Object.entries(rows)) {
    const before = live.rows.get(entity);
    reorders ||= before?.status !== row?.status || before?.review !== row?.review;
    changed.add(entity);
    if (row) live.rows.set(entity, row);
    else live.rows.delete(entity);
  }
  const fresh = alerts.length ? addToFeed(alerts) : [];
  cursor = event.lastEventId;
  Object.assign(live, { summary, lostAt: null });
  clearTimeout(timer);
  timer = setTimeout(lose, SILENCE_MS);
  tell(changed, reorders, fresh);
}

function addToFeed(arrivals) {
  const known = new Set(live.feed.map(({ alert }) => alert.id));
  const fresh = arrivals.filter(({ alert }) => !known.has(alert.id));
  live.feed = [...live.feed, ...fresh].sort((a, b) => a.received_ms - b.received_ms).slice(-KEPT_ALERTS);
  return fresh.map(({ alert }) => alert);
}

function lose() {
  source.close();
  clearTimeout(timer);
  timer = setTimeout(connect, RETRY_MS);
  live.lostAt ??= Date.now();
  tell();
  call("session").catch((error) => error.status === 401 && location.reload());
}

const tell = (changed = new Set(), reorders = false, alerts = []) => listener({ changed, reorders, alerts });
