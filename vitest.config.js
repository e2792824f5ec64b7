import { defineConfig } from "vitest/config";

const slow = { testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    // Most of a test's time is spent waiting on other processes.
    maxWorkers: 3,
    expect: { poll: { timeout: 15_000, interval: 25 } },
    projects: [
      {
        extends: true,
        test: {
          name: "main",
          include: ["test/**/*.test.js"],
          exclude: ["test/system/**"],
          isolate: false,
          ...slow,
        },
      },
      {
        extends: true,
        test: { name: "system", include: ["test/system/**/*.test.js"], ...slow, testTimeout: 300_000 },
      },
    ],
  },
});
