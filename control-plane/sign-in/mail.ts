import type { EmailConfig } from "../../schema/config/sign-in.ts";
import type { Plane } from "../plane.ts";

export interface Mail {
  to: string;
  subject: string;
  text: string;
}

export type SendSmtp = (
  smtp: NonNullable<EmailConfig["smtp"]>,
  mail: Mail & { from: string },
) => Promise<void>;

export const MAIL_TIMEOUT_MS = 15_000;

/** Throws with the cause. */
export async function sendMail(plane: Plane, email: EmailConfig | undefined, mail: Mail): Promise<void> {
  if (plane.dev || !email) return plane.log("info", "dev_mail", { ...mail });
  const message = { from: email.from, ...mail };
  if (email.http) {
    const { url, apiKey } = email.http;
    const response = await plane.fetch(url, {
      method: "POST",
      headers: { "content-type": "application/json", ...(apiKey && { authorization: `Bearer ${apiKey}` }) },
      body: JSON.stringify(message),
      redirect: "manual",
      signal: AbortSignal.timeout(MAIL_TIMEOUT_MS),
    });
    await response.body?.cancel();
    if (!response.ok) throw new Error(`The mail service answered ${response.status}`);
  } else if (email.smtp && plane.sendSmtp) await plane.sendSmtp(email.smtp, message);
  else throw new Error("There is no way to send mail here");
}
