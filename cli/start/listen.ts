import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { problemResponse, Refusal } from "../../schema/refusal.ts";

export const LOOPBACK = "127.0.0.1";

/** Takes a port, and answers 503 until another handler is put in. `flag` is how the user picks another port. */
export async function listen(
  port: number,
  flag: string,
  host: string = LOOPBACK,
): Promise<{ server: Server; url: string }> {
  const server = createServer(async (_, response) => {
    const problem = problemResponse(new Refusal("not_ready", "Postern is starting."), crypto.randomUUID());
    response.writeHead(problem.status, Object.fromEntries(problem.headers)).end(await problem.text());
  });
  try {
    await once(server.listen(port, host), "listening");
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const cause = code === "EADDRINUSE" ? "is already in use" : `cannot be opened (${code})`;
    throw new Error(`Port ${port} on ${host} ${cause}. Choose another with ${flag}.`);
  }
  const name = host.includes(":") ? `[${host}]` : host;
  return { server, url: `http://${name}:${(server.address() as AddressInfo).port}` };
}
