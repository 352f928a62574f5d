// Every address is relative, so the desk also works under a proxy's path.

export function address(path, query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  return given.size ? `${path}?${given}` : path;
}

export const endpoint = (path, query) => address(`api/v1/${path}`, query);
export const nameLink = (entity, series) => address("#/name", { entity, series });

export async function call(path, { query, body, method = body ? "POST" : "GET", headers } = {}) {
  const response = await fetch(endpoint(path, query), {
    method,
    headers: { ...headers, ...(body && { "Content-Type": "application/json" }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(15_000),
  }).catch(() => {
    throw new Error("The desk did not answer.");
  });
  const answer = await response.json().catch(() => ({ error: `The desk answered with status ${response.status}.` }));
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}

export async function everyItem(path, query) {
  const items = [];
  for (let offset = 0; offset != null;) {
    const page = await call(path, { query: { ...query, offset, limit: 1000 } });
    items.push(...page.items);
    offset = page.next_offset;
  }
  return items;
}

/** Runs `load` now or soon, once at a time and with a pause between, however often it is asked for. */
export function paced(load, pauseMs) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await load();
        await new Promise((resolve) => setTimeout(resolve, pauseMs));
      }
    } finally {
      running = false;
    }
  };
}
