import { once } from "node:events";
import { text } from "node:stream/consumers";
import { SMTPServer } from "smtp-server";
import { expect } from "vitest";

/** A real SMTP server that asks for a password and keeps what it is sent. */
export async function startMailbox() {
  const messages = [];
  const server = new SMTPServer({
    disabledCommands: ["STARTTLS"],
    allowInsecureAuth: true,
    disableReverseLookup: true,
    closeTimeout: 100,
    onAuth: ({ username, password }, _, done) =>
      password === "mail-password" ? done(null, { user: username }) : done(new Error("Wrong password")),
    async onData(stream, { envelope }, done) {
      messages.push({ to: envelope.rcptTo.map(({ address }) => address), text: await text(stream) });
      done();
    },
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    messages,
    smtp: {
      host: "127.0.0.1",
      port: server.server.address().port,
      user: "postern",
      password: "mail-password",
    },
    stop: () => new Promise((done) => server.close(done)),
    async takeCode(address) {
      const find = () => messages.findIndex(({ to }) => to[0] === address);
      await expect.poll(find).not.toBe(-1);
      return /code is (\d{6})/.exec(messages.splice(find(), 1)[0].text)[1];
    },
  };
}
