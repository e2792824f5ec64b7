import { build } from "esbuild";
import { afterAll, beforeAll, expect, test } from "vitest";
import { packageFile } from "../../cli/package-files.ts";
import { launchChromium, newPage } from "../stack/chromium.js";
import { CLIENT, startProvider } from "../stack/provider.js";
import { startStack } from "../stack/stack.js";

let stack;
let provider;
let browser;

beforeAll(async () => {
  [browser, stack] = await Promise.all([launchChromium(), startStack({ config: false })]);
  provider = await startProvider(stack.url, { host: "localhost" });
  await stack.configure({
    cookies: { secure: false },
    signIn: { providers: [{ name: "corp", issuer: provider.url, ...CLIENT }] },
    routes: [
      { path: "/app", origin: "api", public: true },
      { path: "/any/**", origin: "api" },
    ],
  });
  const { outputFiles } = await build({
    entryPoints: [packageFile("dist/client/index.js")],
    bundle: true,
    write: false,
    globalName: "sdk",
  });
  stack.origin.handlers.set("/app", (_, response) =>
    response
      .setHeader("content-type", "text/html")
      .end(`<script>${outputFiles[0].text}; var client = sdk.createBrowserClient()</script>`),
  );
});
afterAll(() => Promise.all([browser.close(), stack.stop(), provider.stop()]));

const refreshes = async () => (await stack.must("GET /v1/audit?action=session.refreshed")).items.length;

test("a page signs in with cookies, refreshes once for many calls, and signs out", async () => {
  const page = await newPage(browser);
  await page.goto(`${stack.url}/app?tab=2`);
  expect(await page.evaluate("client.whoAmI()")).toBeUndefined();
  await page.evaluate("client.signIn()");
  await page.locator("input").fill("one");
  await page.getByRole("button").click();
  await page.waitForURL(/#code=/);
  expect([(await page.evaluate("client.whoAmI()")).user.id, page.url()]).toEqual([
    expect.stringMatching(/^usr_/),
    `${stack.url}/app?tab=2`,
  ]);

  await page.context().clearCookies({ name: "postern_access" });
  const statuses = await page.evaluate(
    'Promise.all(Array.from({ length: 20 }, (_, i) => client.fetch("/any/" + i).then((r) => r.status)))',
  );
  expect([new Set(statuses), await refreshes(), await page.evaluate("document.cookie")]).toEqual([
    new Set([200]),
    1,
    "",
  ]);
  await page.evaluate("client.signOut()");
  expect(await page.evaluate("client.whoAmI()")).toBeUndefined();
});

test("two tabs share tokens through localStorage, and one refresh", async () => {
  const first = await newPage(browser);
  await first.goto(`${stack.url}/app`);
  await first.evaluate("client.signIn()");
  await first.locator("input").fill("two");
  await first.getByRole("button").click();
  await first.waitForURL(/#code=/);
  await first.evaluate("client.whoAmI()");
  const { value: refreshToken } = (await first.context().cookies()).find(
    ({ name }) => name === "postern_refresh",
  );
  await first.evaluate(
    `sdk.localStorageStore().save(${JSON.stringify({ accessToken: "old", refreshToken, issuedAt: 0, expiresAt: 1 })})`,
  );

  const second = await first.context().newPage();
  await second.goto(`${stack.url}/app`);
  const before = await refreshes();
  const tokens = await Promise.all(
    [first, second].map((tab) =>
      tab.evaluate(
        "sdk.createClient({ url: location.origin, store: sdk.localStorageStore() }).authenticate()",
      ),
    ),
  );
  expect([
    tokens[0] === tokens[1],
    await stack.verdict(tokens[1], "/any"),
    (await refreshes()) - before,
  ]).toEqual([true, "200", 1]);
});
