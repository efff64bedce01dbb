// Reads the controller. Addresses are relative, so the page also works behind a proxy.

const API_VERSION = 1;
const TIMEOUT_MILLISECONDS = 5000;

export class ApiError extends Error {
  constructor(message, code) {
    super(message);
    this.code = code;
  }
}

async function get(route) {
  let reply, body;
  try {
    reply = await fetch(`api/v1/${route}`, { signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS) });
    if (reply.ok) body = await reply.json();
  } catch (error) {
    throw new ApiError(error.name === "TimeoutError" ? "It does not answer" : "No connection");
  }
  if (!reply.ok) throw new ApiError(`It answers HTTP ${reply.status}`, reply.status);
  if (body?.version !== API_VERSION) throw new ApiError("Its API has changed: reload this page");
  return body;
}

export const fetchStatus = () => get("status");

let kept = { signature: null, arcs: null };

/** The arcs of a source's trees, by tag. They can be large, so they are read only after a change. */
export async function fetchArcs(status, source) {
  const signature = JSON.stringify([
    source.id,
    source.trees.map((tree) => tree.tag),
    status.counters.rule_changes,
    status.health.settled,
  ]);
  if (signature !== kept.signature) {
    try {
      const answer = await get(source.route);
      const isSource = (sender) => sender.switch === source.switch && sender.port === source.port;
      const trees = (source.stream ? answer.senders.find(isSource) : answer)?.trees ?? [];
      kept = { signature, arcs: new Map(trees.map((tree) => [tree.tag, tree.arcs])) };
    } catch (error) {
      // The switch or the stream left between the two requests.
      if (error.code === 404) return new Map();
      throw error;
    }
  }
  return kept.arcs;
}
