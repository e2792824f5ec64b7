import { eq, sql } from "drizzle-orm";
import { z } from "zod";
import { text } from "../../schema/config/fields.ts";
import { users } from "../../schema/db/tables.ts";
import { Refusal } from "../../schema/refusal.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { delivered } from "../http/fields.ts";
import { listOf, mentions, page, pageQuery } from "../http/paging.ts";
import { revoke } from "../revocations/log.ts";
import { subjectTarget } from "../revocations/targets.ts";
import { checkGrantable } from "../tokens/apps.ts";
import { roleList } from "../tokens/request.ts";
import { EMAIL_ISSUER, emailAddress, findUser, newUser, showUser, userSchema } from "./records.ts";

export const userRoutes: Endpoint[] = [
  endpoint({
    route: "GET /v1/users",
    summary: "List users",
    caller: admin("users:read"),
    query: pageQuery.extend({ search: text().optional().describe("Text in the id, email or name.") }),
    answer: listOf(userSchema),
    handle: ({ plane, query }) =>
      page(
        plane.db.select().from(users).$dynamic(),
        users.seq,
        query,
        [mentions([users.id, users.email, users.name], query.search)],
        showUser,
      ),
  }),
  endpoint({
    route: "GET /v1/users/{id}",
    summary: "Show a user",
    caller: admin("users:read"),
    answer: userSchema,
    handle: async ({ plane, id }) => showUser(await findUser(plane, id)),
  }),
  endpoint({
    route: "POST /v1/users",
    summary: "Add a user who signs in by email",
    caller: admin("users:write"),
    body: z.strictObject({ email: emailAddress, name: text().optional(), roles: roleList.default([]) }),
    status: 201,
    answer: userSchema,
    async handle({ plane, caller, body }) {
      await checkGrantable(plane, caller, body.roles);
      const user = { ...(await newUser(plane, EMAIL_ISSUER, body.email)), ...body };
      const unknown = sql`not exists (select 1 from ${users} where ${users.id} = ${user.id})`;
      await plane.store.commit({
        by: caller,
        action: "user.created",
        target: user.id,
        details: body,
        guards: [
          {
            holds: unknown,
            otherwise: new Refusal("conflict", `This address is already the user ${user.id}.`),
          },
        ],
        writes: [plane.db.insert(users).values(user)],
      });
      return showUser(user);
    },
  }),
  endpoint({
    route: "PATCH /v1/users/{id}",
    summary: "Assign roles, which apply at the next refresh, or disable a user, which applies at once",
    caller: admin("users:write"),
    body: z
      .strictObject({ roles: roleList.optional(), disabled: z.boolean().optional() })
      .refine((body) => Object.keys(body).length > 0, "give roles or disabled"),
    answer: userSchema.extend({ delivered: delivered.optional() }),
    async handle({ plane, caller, id, body }) {
      const { roles, disabled } = body;
      const before = await findUser(plane, id);
      // To take a role away can grant, because a role can deny.
      const changed = roles && [
        ...roles.filter((role) => !before.roles.includes(role)),
        ...(caller.isAdmin ? [] : before.roles.filter((role) => !roles.includes(role))),
      ];
      await checkGrantable(plane, caller, changed);
      const disabledAt = disabled === undefined ? undefined : disabled ? plane.now() : null;
      const writes = [plane.db.update(users).set({ roles, disabledAt }).where(eq(users.id, id))];
      const change = {
        by: caller,
        action: disabled ? "user.disabled" : "user.changed",
        target: id,
        details: body,
        writes,
      };
      if (!disabled) await plane.store.commit(change);
      const revoked = disabled
        ? await revoke(plane, subjectTarget(plane, id).entries, "user disabled", change)
        : undefined;
      return { ...showUser(await findUser(plane, id)), delivered: revoked?.delivered };
    },
  }),
];
