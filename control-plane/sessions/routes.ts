import { text } from "../../schema/config/fields.ts";
import { sessions, users } from "../../schema/db/tables.ts";
import { admin } from "../http/admin.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { revokedSchema } from "../http/fields.ts";
import { is, listOf, mentions, page, pageQuery } from "../http/paging.ts";
import { statusSchema } from "../revocations/log.ts";
import {
  endSession,
  findSession,
  selectSessions,
  sessionSchema,
  sessionStatus,
  showSession,
} from "./records.ts";

export const sessionRoutes: Endpoint[] = [
  endpoint({
    route: "GET /v1/sessions",
    summary: "List login sessions",
    caller: admin("users:read"),
    query: pageQuery.extend({
      userId: text().optional(),
      status: statusSchema.optional(),
      search: text().optional().describe("Text in the id, user id, email or address."),
    }),
    answer: listOf(sessionSchema),
    handle({ plane, query }) {
      const filters = [
        is(sessions.userId, query.userId),
        mentions([sessions.id, sessions.userId, users.email, sessions.address], query.search),
        is(sessionStatus(plane), query.status),
      ];
      return page(selectSessions(plane), sessions.seq, query, filters, showSession);
    },
  }),
  endpoint({
    route: "GET /v1/sessions/{id}",
    summary: "Show a login session",
    caller: admin("users:read"),
    answer: sessionSchema,
    handle: async ({ plane, id }) => showSession(await findSession(plane, id)),
  }),
  endpoint({
    route: "DELETE /v1/sessions/{id}",
    summary: "End a login session, and the agents made from it",
    caller: admin("users:write"),
    answer: revokedSchema,
    handle: async ({ plane, caller, id }) =>
      endSession(plane, caller, await findSession(plane, id), "ended by an admin"),
  }),
];
