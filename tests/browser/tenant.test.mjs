// Tests the web UI in Chromium, on the imported tenant in the directory TENANT.
// `tests/e2e/import/web_ui.rs` imports the tenant, and runs this file.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";

import { DISPLAYS, TestEnvironment } from "./environment.mjs";

const environment = await TestEnvironment.open(process.env.TENANT);
after(() => environment.close());

const GUEST = "gil.vasconcelos.figueiredo_partner.example#EXT#@contosopayments.onmicrosoft.com";
const { assignments } = JSON.parse(environment.run("assignments", "--role", "Payments Platform Administrator", "--json", "--policies", "policies"));
const production = assignments.map(({ scope }) => scope).find((scope) => scope.endsWith("prod-westeurope-001"));
const subscription = production.split("/resourceGroups/")[0];
const view = (name, fields, expectedText) => ({ link: `${name}?${new URLSearchParams(fields)}`, expectedText });
const request = { action: "Shop/orders/write", scope: production };

environment.testViews({
  "tenant-scope": view("scopes", { scope: production }, "Inherited from above"),
  "tenant-check": view("check", { principal: GUEST, ...request }, "Who can do this here"),
  "tenant-indirect": view("check", { ...request, list: "indirect" }, "Could get"),
  "tenant-guest": view("principals", { principal: GUEST }, "Role assignments"),
  "tenant-principals": view("principals", { find: "gil" }, "Guest"),
  "tenant-review": view("review", {}, "the worst first"),
});

test("on a phone without JavaScript, a person is found by her own name, with what she holds", () =>
  environment.withPage(environment.url, { ...DISPLAYS.phone, javaScriptEnabled: false }, async (page) => {
    await page.goto(`${environment.url}principals`);
    await page.getByRole("searchbox").fill("shams nabila");
    await page.keyboard.press("Enter");
    await page.getByRole("heading", { name: "Principals 1", exact: true }).waitFor();
    await page.getByRole("link", { name: "Nabila Shams" }).click();
    await page.getByRole("row").filter({ hasText: "Payments Platform Administrator" }).getByText("Contoso Payments and Settlement").waitFor();
  }));

test("on a phone, the first screen of a scope says that it has denies", () =>
  environment.withPage(environment.url, DISPLAYS.phone, async (page) => {
    await page.goto(`${environment.url}scopes?scope=${production}`);
    const { y, height } = await page.locator("a[href='#denies']").boundingBox();
    assert.ok(y + height <= DISPLAYS.phone.viewport.height, `${y}`);
  }));

test("below five management groups, the tree shows whole names, and search is near by keyboard", () =>
  environment.withPage(environment.url, DISPLAYS.light, async (page) => {
    await page.goto(`${environment.url}scopes?scope=${subscription}`);
    const tree = page.getByRole("navigation", { name: "Scopes" });
    assert.ok((await tree.getByText("Management group", { exact: true }).count()) >= 5);
    for (const stage of ["prod", "test"]) {
      const entry = tree.getByRole("link", { name: `rg-contoso-payments-${stage}-westeurope-001` });
      assert.ok(await entry.evaluate((link) => link.scrollWidth <= link.clientWidth));
    }
    for (let presses = 0; !(await page.getByRole("searchbox", { name: "Find a scope" }).and(page.locator(":focus")).count()); presses++) {
      assert.ok(presses < 15);
      await page.keyboard.press("Tab");
    }
  }));

test("without JavaScript, a page that shows its progress reloads itself", () =>
  environment.withPage(environment.url, { javaScriptEnabled: false }, async (page) => {
    await page.goto(environment.url + view("check", { ...request, scope: subscription }).link);
    await page.getByRole("link", { name: "Indirect access" }).click();
    await page.getByRole("heading", { name: "Who could get this access" }).waitFor();
  }));

test("without JavaScript, the report downloads as the command prints it", () =>
  environment.withPage(environment.url, { javaScriptEnabled: false }, async (page) => {
    await page.goto(`${environment.url}review?flag=guest`);
    const [download] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: "as CSV" }).click()]);
    assert.equal(readFileSync(await download.path(), "utf8"), environment.run("report", "--csv", "--flag", "guest", "--policies", "policies"));
  }));
