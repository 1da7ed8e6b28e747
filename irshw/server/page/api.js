/**
 * Requests to the server, and the shapes of its replies. See messages.py.
 *
 * @typedef {{cause: string, fix: string}} Failure
 * @typedef {{name: string, rows: number, columns: number, states: number, frequency: number,
 *   unit: string, simulated: boolean, transmits: boolean}} Rig
 * @typedef {{name: string, level_db: number, unit: string}} ReceiverLevel
 * @typedef {{id: string, job: string, state: string, done: number, total: number,
 *   stopping: boolean}} Progress
 * @typedef {Progress & {result: Record<string, any> | null, error: Failure | null, title: string,
 *   rows: [string, string][], notes: string[], warnings: string[]}} Job
 * @typedef {{rig: Rig, rf: "on" | "off" | "unknown", notice: Failure | null, waiting_for: string[],
 *   pattern: string | null, level: {level_db: number, receivers: ReceiverLevel[]} | null,
 *   peak_db: number | null, history: [number, number][], job: Progress | null}} State
 * @typedef {{name: string, state: string, method?: string, readings?: number,
 *   gain_db?: number | null, simulated?: boolean, error?: string}} Run
 */

/** The token moves out of the address bar, where an audience could read it. */
function token() {
  const given = location.hash.match(/^#token=(.+)/);
  if (given) {
    sessionStorage.setItem("token", given[1]);
    history.replaceState(null, "", "/");
  }
  return sessionStorage.getItem("token") ?? "";
}

/**
 * Resolves to JSON or text, and rejects with a Failure.
 * @param {string} method @param {string} path @param {object} [body]
 */
export async function request(method, path, body) {
  const reply = await fetch(`/api/${path}`, {
    method,
    headers: { Authorization: `Bearer ${token()}`, "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    // A link that has gone silent must not leave an old "RF off" on the screen.
    signal: path === "state" ? AbortSignal.timeout(5000) : null,
  }).catch(() => {
    throw { cause: "the server does not answer", fix: "Check that irshw serve is still running." };
  });
  const isJson = reply.headers.get("Content-Type") === "application/json";
  const content = await (isJson ? reply.json() : reply.text());
  if (reply.ok) return content;
  if (reply.status === 401) content.fix = "Open the whole address that irshw serve printed.";
  throw isJson ? content : { cause: content, fix: "The server's terminal shows why." };
}
