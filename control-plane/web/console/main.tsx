import { type ComponentType, render } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { Problem, request } from "../requests.ts";
import { SIGNED_OUT, useLoad } from "./loading.ts";
import { Access } from "./pages/access.tsx";
import { Approvals } from "./pages/approvals.tsx";
import { Audit } from "./pages/audit.tsx";
import { Explain } from "./pages/explain.tsx";
import { ApiKeys, Keys } from "./pages/keys.tsx";
import { Overview } from "./pages/overview.tsx";
import { Sessions, Users } from "./pages/people.tsx";
import { Reference } from "./pages/reference.tsx";
import { Tokens } from "./pages/tokens.tsx";
import { Loaded } from "./parts/states.tsx";
import { SyncAlert } from "./parts/sync-alert.tsx";
import type { Token } from "./shapes.ts";
import { SignIn } from "./sign-in.tsx";

const SECTIONS: Record<string, [path: string, title: string, page: ComponentType][]> = {
  See: [
    ["overview", "Overview", Overview],
    ["explain", "Explain", Explain],
    ["access", "Who has access", Access],
    ["audit", "Audit log", Audit],
  ],
  Manage: [
    ["approvals", "Approvals", Approvals],
    ["tokens", "Tokens", Tokens],
    ["api-keys", "API keys", ApiKeys],
    ["sessions", "Sessions", Sessions],
    ["users", "Users", Users],
    ["keys", "Signing keys", Keys],
  ],
  Build: [["reference", "API reference", Reference]],
};

const THEME = "postern.theme";

function applyTheme(theme: string): void {
  document.documentElement.dataset.theme = theme;
  localStorage.setItem(THEME, theme);
}

function Shell({ me, signOut }: { me: Token; signOut(): void }) {
  const [hash, setHash] = useState(location.hash);
  const main = useRef<HTMLElement>(null);
  useEffect(() => {
    const follow = (): void => {
      setHash(location.hash);
      main.current?.focus();
    };
    const slash = (event: KeyboardEvent): void => {
      const search = document.querySelector<HTMLElement>("input[type=search]");
      if (event.key !== "/" || !search || (event.target as HTMLElement).matches("input, textarea")) return;
      event.preventDefault();
      search.focus();
    };
    addEventListener("hashchange", follow);
    addEventListener("keydown", slash);
    return () => {
      removeEventListener("hashchange", follow);
      removeEventListener("keydown", slash);
    };
  }, []);

  const wanted = hash.slice(2).split("?")[0] || "overview";
  const [, title = "No such page", Page] =
    Object.values(SECTIONS)
      .flat()
      .find(([path]) => path === wanted) ?? [];
  document.title = `${title} · Postern`;
  return (
    <div class="shell">
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <nav aria-label="Console">
        <a class="brand" href="#/overview">
          <img src="/console/assets/icon.svg" alt="" /> Postern
        </a>
        {Object.entries(SECTIONS).map(([section, pages]) => (
          <div class="links" key={section}>
            <span>{section}</span>
            {pages.map(([path, name]) => (
              <a key={path} href={`#/${path}`} aria-current={path === wanted ? "page" : undefined}>
                {name}
              </a>
            ))}
          </div>
        ))}
        <footer>
          <span class="muted small">Signed in as {me.name ?? me.id}</span>
          <select
            aria-label="Theme"
            defaultValue={localStorage.getItem(THEME) ?? "system"}
            onChange={(event) => applyTheme(event.currentTarget.value)}
          >
            <option value="system">System</option>
            <option value="light">Light</option>
            <option value="dark">Dark</option>
          </select>
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        </footer>
      </nav>
      <main ref={main} tabIndex={-1}>
        <h1>{title}</h1>
        <SyncAlert key={`alert ${hash}`} />
        {Page && <Page key={hash} />}
      </main>
    </div>
  );
}

function Console() {
  const me = useLoad(
    () =>
      request<Token>("GET", "/v1/whoami").catch((error) =>
        error instanceof Problem && error.status === 401 ? null : Promise.reject(error),
      ),
    [],
  );
  useEffect(() => addEventListener(SIGNED_OUT, me.reload), []);
  const signOut = (): void => void request("DELETE", "/console/session").then(me.reload, me.reload);
  return (
    <Loaded from={me}>
      {(token) => (token ? <Shell me={token} signOut={signOut} /> : <SignIn done={me.reload} />)}
    </Loaded>
  );
}

applyTheme(localStorage.getItem(THEME) ?? "system");
render(<Console />, document.getElementById("console") as HTMLElement);
