// Tests the web UI in Chromium, on the example policy. `.ci/run` installs the tools that these tests need.

import assert from "node:assert/strict";
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { after, test } from "node:test";

import { DISPLAYS, TestEnvironment, assertAccessibleAndFits } from "./environment.mjs";

const PRODUCTION = "/subscriptions/shop/resourceGroups/production";

const environment = await TestEnvironment.open(join(import.meta.dirname, "../../policies"));
after(() => environment.close());

// These edits give the History and Changes views something to show.
const assignmentsFile = join(environment.dir, "policies/assignments.json");
const readAssignments = () => readFileSync(assignmentsFile, "utf8");
writeFileSync(assignmentsFile, readAssignments().replace("1000", "2000"));
environment.run("grant", "guest@partner.example", "Reader", "/apps/billing", "--until", "2999-01-01", "--policies", "policies");
environment.run("reload", "--socket", "socket");

const view = (link, expectedText) => ({ link, expectedText });

// Every view, in each state that looks different, with text that it must show in that state.
const VIEWS = {
  start: view("", "Roles in use"),
  scope: view(`scopes?scope=${PRODUCTION}`, "Inherited from above"),
  restrictions: view("scopes?scope=/apps/billing", "Until 2999"),
  "scope-search": view("scopes?find=t", "Rules made there"),
  "empty-scope-search": view("scopes?find=/nowhere", "No policy file mentions"),
  check: view("check", "Enter an action"),
  allowed: view(`check?principal=ana@example.com&action=Microsoft.Web/sites/read&scope=${PRODUCTION}`, "Allowed"),
  denied: view(`check?principal=chen@example.com&action=Microsoft.Web/sites/delete&scope=${PRODUCTION}`, "overridden"),
  excluded: view(`check?principal=chen&action=Microsoft.Authorization/locks/write&scope=${PRODUCTION}`, "excludes"),
  condition: view(
    "check?principal=ben&action=Billing/invoices/approve/action&scope=/apps/billing&attribute=resource.amount=5000",
    "Not met",
  ),
  "unknown-principal": view("check?principal=example&action=a/read&scope=/", "Did you mean"),
  "bad-request": view("check?principal=ana&action=a/read&scope=nowhere", "does not start with"),
  principals: view("principals", "Service principal"),
  user: view("principals?principal=chen", "Keep production"),
  group: view("principals?principal=web-team", "Direct members"),
  roles: view("roles", "those in use first"),
  "roles-for-action": view("roles?action=Microsoft.Web/sites/read", "narrowest first"),
  role: view("roles?role=Storage+Blob+Data+Reader", "blobs/read"),
  actions: view("actions?find=blob+read", "Who can"),
  indirect: view(`check?action=Microsoft.Storage/storageAccounts/blobServices/containers/blobs/read&scope=${PRODUCTION}&list=indirect`, "Could get access"),
  below: view("check?action=Microsoft.Web/sites/write&scope=/subscriptions/shop&list=below", "Where the access begins"),
  "mistyped-scope": view("scopes?scope=/subscriptions/shpo", "Did you mean"),
  review: view("review", "the worst first"),
  guardrails: view("guardrails", "1 of 1 kept"),
  history: view("history", "guest@partner.example"),
  changes: view("changes", "Gained at"),
  add: view("add", "Choose a principal"),
  preview: view("add?principal=web-team&role=Owner&scope=/subscriptions/shop/resourceGroups/test", "Can change access"),
  "failed-test": view(`add?principal=ana&role=Owner&scope=${PRODUCTION}`, "fail one of its tests"),
  remove: view("remove?principal=dara&role=Owner&scope=/subscriptions/shop", "Lost at"),
};

environment.testViews(VIEWS);

test("without JavaScript, a user can find who has access to production, and why", () =>
  environment.withPage(environment.url, { javaScriptEnabled: false }, async (page) => {
    await page.goto(environment.url);
    await page.getByRole("navigation", { name: "Scopes" }).getByRole("link", { name: "production" }).click();
    await page.getByRole("link", { name: "see it" }).click();
    await page.getByRole("link", { name: "Why? For ana@example.com" }).click();
    await page.getByRole("heading", { name: "Allowed" }).waitFor();
    const steps = await page.locator(".why").first().locator(".step > div").allTextContents();
    assert.deepEqual(steps, ["ana@example.com", "Web team", "shop", "Reader", "*/read"]);
  }));

test("without JavaScript, access can be granted and revoked using only the keyboard", () =>
  environment.withPage(environment.url, { javaScriptEnabled: false }, async (page) => {
    async function tabTo(target) {
      await target.waitFor();
      for (let presses = 0; presses < 100; presses++) {
        await page.keyboard.press("Tab");
        if (await target.and(page.locator(":focus-visible")).count()) return;
      }
      assert.fail(`pressing Tab never focuses ${target}`);
    }
    async function activate(role, name) {
      await tabTo(page.getByRole(role, { name }));
      await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
    }
    const isAllowed = () => environment.run("who-can", "a/read", PRODUCTION, "--policies", "policies").includes("eve@");
    const before = readAssignments();

    await page.goto(environment.url + VIEWS.scope.link);
    await activate("link", "Add access here");
    await tabTo(page.getByLabel("Who", { exact: true }));
    await page.keyboard.type("eve@partner.example");
    await tabTo(page.getByRole("combobox", { name: "Role" }));
    await page.keyboard.type("Reader");
    await activate("button", "Preview");
    await page.getByRole("heading", { name: "Gained at shop › production" }).waitFor();
    await page.getByText("eve@partner.example is new").waitFor();
    assert.equal(isAllowed(), false);
    await activate("button", "Confirm and add");
    await page.getByText("Saved.").waitFor();
    assert.equal(isAllowed(), true);

    await activate("link", "Remove Reader from eve@partner.example");
    await page.getByRole("heading", { name: "Lost at shop › production" }).waitFor();
    await activate("button", "Confirm and remove");
    await page.getByText("Saved.").waitFor();
    assert.equal(readAssignments(), before);
  }));

test("a form on another origin writes nothing, even with the token", async () => {
  const page = await environment.browser.newPage();
  await page.goto(environment.url + VIEWS.preview.link);
  const target = await page.locator("form[method=post]").evaluate((form) => form.action);
  const otherOrigin = createServer((_, response) => {
    response.setHeader("content-type", "text/html");
    response.end(`<form method="post" action="${target.replaceAll("&", "&amp;")}"><button>Go</button></form>`);
  }).listen(0, "127.0.0.1");
  await once(otherOrigin, "listening");
  const before = readAssignments();
  await page.goto(`http://127.0.0.1:${otherOrigin.address().port}/`);
  const [response] = await Promise.all([page.waitForResponse(target), page.getByRole("button").click()]);
  await page.close();
  otherOrigin.close();
  assert.equal(response.status(), 403);
  assert.equal(readAssignments(), before);
});

test("HTML in names is escaped, and long names and errors fit a phone's screen", async () => {
  const markup = `<img src=x><i>"${"long".repeat(40)}`;
  const scope = `/${markup}`;
  const file = join(environment.dir, "odd/<i>.json");
  mkdirSync(join(environment.dir, "odd"));
  writeFileSync(file, JSON.stringify({ principalId: markup, roleDefinitionName: "Reader", scope }));
  const url = await environment.startUi("--policies", "odd");
  const query = new URLSearchParams({ principal: markup, action: "a/read", scope });
  await environment.withPage(url, DISPLAYS.phone, async (page) => {
    for (const view of ["scopes", "check", "principals"]) {
      await page.goto(`${url}${view}?${query}`);
      assert.ok((await page.locator("main").textContent()).includes(markup), view);
      assert.equal(await page.locator("main img, main i").count(), 0);
      await assertAccessibleAndFits(page, view);
    }
    writeFileSync(file, JSON.stringify({ [markup]: 1 }));
    await page.reload();
    await page.getByText("The policy directory has errors, and is rejected.").waitFor();
    await assertAccessibleAndFits(page, "rejected");
  });
});

test("a form submits a prefilled id unchanged, and the preview keeps a condition's spaces", async () => {
  const principal = "a\u200eb & é";
  const condition = "@Request[a] StringEquals 'x   y'";
  await environment.withPage(environment.url, {}, async (page) => {
    await page.goto(`${environment.url}add?${new URLSearchParams({ principal, role: "Reader", scope: "/odd", condition })}`);
    await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: "Preview" }).click()]);
    assert.equal(await page.locator(".proposal .condition").innerText(), condition);
    await page.getByRole("button", { name: "Confirm and add" }).click();
    await page.getByText("Saved.").waitFor();
  });
  assert.equal(JSON.parse(readAssignments()).at(-1).principalId, principal);
});

test("a broken guardrail is accessible, and so is its counterexample", async () => {
  cpSync(join(environment.dir, "old"), join(environment.dir, "broken"), { recursive: true });
  const assignment = { principalId: "eve", roleDefinitionName: "Owner", scope: PRODUCTION };
  const deniesFile = join(environment.dir, "broken/denies.json");
  writeFileSync(deniesFile, JSON.stringify(assignment));
  const url = await environment.startUi("--policies", "broken");
  await environment.withPage(url, DISPLAYS.light, async (page) => {
    await page.goto(`${url}guardrails`);
    await assertAccessibleAndFits(page, "broken-guardrail");
    await page.getByRole("link", { name: "Open in Check access" }).first().click();
    await page.getByRole("heading", { name: "Allowed" }).waitFor();
    await assertAccessibleAndFits(page, "counterexample");
  });
});
