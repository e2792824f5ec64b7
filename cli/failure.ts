export const EXIT = { failed: 1, usage: 2, unreachable: 3, undelivered: 4 } as const;

export class Failure extends Error {
  readonly exitCode: number;

  constructor(kind: keyof typeof EXIT, message: string) {
    super(message);
    this.exitCode = EXIT[kind];
  }
}
