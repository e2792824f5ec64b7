import type { RevocationEntry } from "../../schema/revocation.ts";
import type { Bytes } from "../../schema/seal.ts";

/** What an isolate already has. */
export interface Cursor {
  hubId: string;
  seq: number;
  bitmapSeq: number;
  settingsVersion: number;
}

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
  confirm(keys: string[]): Promise<RevocationEntry[]>;
  /** Copies that are cheap to read, and may be old or missing. */
  storedSettings(): Promise<{ hubId: string; sealed: Bytes } | undefined>;
  storedBitmap(): Promise<({ hubId: string } & SealedBitmap) | undefined>;
}
