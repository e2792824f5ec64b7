import { and, eq, gt, lt, sql } from "drizzle-orm";
import { base64url } from "jose";
import { challenges } from "../../schema/db/tables.ts";
import { fromBase64url, randomSecret, utf8 } from "../../schema/digest.ts";
import { LIMITS } from "../../schema/limits.ts";
import { messageOf, Refusal } from "../../schema/refusal.ts";
import { duration } from "../../schema/tokens/identity.ts";
import { clientKey, countAgainst } from "../http/rate-limit.ts";
import { countAttempt, type Visitor } from "../http/visitor.ts";
import type { Plane } from "../plane.ts";
import { Refused, refuse } from "../refused.ts";
import { openSession } from "../sessions/open.ts";
import type { SignedIn } from "../sessions/tokens.ts";
import { newId } from "../store/store.ts";
import { EMAIL_ISSUER, inDomains, userByIdentity } from "../users/records.ts";
import { sendMail } from "./mail.ts";

const DIGITS = 6;
const DEV_CODE_SECONDS = 600;

function newCode(): string {
  // From 64 bits, the remainder's bias is below 1 in 10^13.
  const [random = 0n] = crypto.getRandomValues(new BigUint64Array(1));
  return String(random % 10n ** BigInt(DIGITS)).padStart(DIGITS, "0");
}

/** An address that may not sign in takes the same steps and gets the same answer, but no mail and no code that works. */
export async function startChallenge(
  plane: Plane,
  visitor: Visitor,
  address: string,
): Promise<{ challengeId: string; expiresIn: number }> {
  const { email, limits } = visitor.config.signIn;
  if (!email && !plane.dev) refuse("not_found", "Sign-in by email is not set up here.");
  await countAgainst(plane, {
    what: "codes asked for",
    key: clientKey(visitor.address),
    max: limits.emailsPerClientPerHour,
    seconds: 3600,
  });
  await countAgainst(plane, {
    what: "codes for this address",
    key: address,
    max: limits.emailsPerAddressPerHour,
    seconds: 3600,
  });

  const user = await userByIdentity(plane, EMAIL_ISSUER, address);
  const welcome = user ? user.disabledAt === null : plane.dev || inDomains(address, email?.allowDomains);
  const id = newId("otp");
  const code = welcome ? newCode() : randomSecret();
  const expiresIn = email?.codeSeconds ?? DEV_CODE_SECONDS;
  const mac = await crypto.subtle.sign("HMAC", plane.master.macKeys[0], utf8(`${id} ${code}`));
  await plane.db.insert(challenges).values({
    id,
    email: address,
    code: base64url.encode(new Uint8Array(mac)),
    expiresAt: plane.now() + expiresIn * 1000,
  });

  if (welcome) {
    const text = `Your sign-in code is ${code}.\n\nIt works once, for ${duration(expiresIn * 1000)}. If you did not ask for it, ignore this message.\n`;
    // Not awaited, or the time that the answer takes would tell who has an account.
    const sending = sendMail(plane, email, { to: address, subject: "Your sign-in code", text });
    plane.waitUntil(
      sending.catch((error) =>
        plane.log("error", "mail_failed", { requestId: visitor.requestId, cause: messageOf(error) }),
      ),
    );
  }
  return { challengeId: id, expiresIn };
}

export async function answerChallenge(
  plane: Plane,
  visitor: Visitor,
  id: string,
  code: string,
): Promise<SignedIn> {
  await countAttempt(plane, visitor);
  const wrong = new Refusal("code_invalid", "The code is wrong, has expired, or has been tried too often.");
  // The attempt is counted before the code is compared, so guesses sent together gain nothing.
  const [challenge] = await plane.db
    .update(challenges)
    .set({ attempts: sql`${challenges.attempts} + 1` })
    .where(
      and(
        eq(challenges.id, id),
        lt(challenges.attempts, LIMITS.codeAttempts),
        gt(challenges.expiresAt, plane.now()),
      ),
    )
    .returning();
  if (!challenge) throw new Refused(wrong);
  const checks = plane.master.macKeys.map((key) =>
    crypto.subtle.verify("HMAC", key, fromBase64url(challenge.code), utf8(`${id} ${code}`)),
  );
  if (!(await Promise.all(checks)).includes(true)) throw new Refused(wrong);

  const { email } = challenge;
  return openSession(
    plane,
    visitor,
    { method: "email", issuer: EMAIL_ISSUER, externalId: email, email },
    {
      guards: [
        { holds: sql`exists (select 1 from ${challenges} where ${challenges.id} = ${id})`, otherwise: wrong },
      ],
      writes: [plane.db.delete(challenges).where(eq(challenges.id, id))],
    },
  );
}
