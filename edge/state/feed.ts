import { z } from "zod";
import type { Bytes } from "../../schema/digest.ts";
import type { RevocationEntry } from "../../schema/revocation.ts";
import type { Settings } from "../../schema/settings.ts";

/** How far into which hub's log an isolate has come. */
const reachSchema = z.object({ hubId: z.string(), seq: z.int().min(0) });
export type Reach = z.infer<typeof reachSchema>;

/** What an isolate already has. */
const cursorSchema = reachSchema.extend({ bitmapSeq: z.int().min(0), settingsVersion: z.int() });
export type Cursor = z.infer<typeof cursorSchema>;

export interface SealedBitmap {
  seq: number;
  sealed: Bytes;
}

export interface Changes {
  hubId: string;
  /** The entries reach this far. */
  seq: number;
  entries: RevocationEntry[];
  /** There are entries past `seq`. */
  more: boolean;
  /** The hub's newest bitmap reaches this far. */
  bitmapSeq: number;
  /** Sealed, and present if the cursor's are out of date. */
  settings?: Bytes;
  /** Present if the cursor is of no use or far behind. The entries then begin after it. */
  bitmap?: SealedBitmap;
}

/** The most keys in one call to `confirm`. */
export const CONFIRM_BATCH = 100;

/** Where an isolate learns the state. The calls to the hub throw unless it holds the whole state. */
export interface Feed {
  changes(cursor: Cursor | undefined): Promise<Changes>;
  /** Every live entry under these keys. */
  confirm(keys: string[], at: Reach): Promise<RevocationEntry[]>;
  /** Told of each new version of the settings, which say what hubs there are. */
  follow?(settings: Settings): void;
  /** Copies that are cheap to read, and may be old or missing. */
  storedSettings(): Promise<{ hubId: string; sealed: Bytes } | undefined>;
  storedBitmap(): Promise<({ hubId: string } & SealedBitmap) | undefined>;
}

/** The same two calls over HTTP, for the middleware. Question and answer are sealed under the call's own label. */
export const FEED_PATH = "/_edge/feed";
export const feedLabel = (nonce: string): string => `feed ${nonce}`;

export const feedQuestionSchema = z.union([
  z.strictObject({ format: z.literal(1), keys: z.array(z.string()).max(CONFIRM_BATCH), at: reachSchema }),
  z.strictObject({ format: z.literal(1), cursor: cursorSchema.optional() }),
]);
export type FeedQuestion = z.infer<typeof feedQuestionSchema>;

export type WireChanges = Omit<Changes, "settings" | "bitmap"> & {
  settings?: string;
  bitmap?: { seq: number; sealed: string };
};
export type FeedAnswer = WireChanges | Pick<Changes, "entries">;
