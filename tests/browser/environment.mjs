// Setup for the browser tests: runs the real binary on a copy of a policy, and launches Chromium.
// If SCREENSHOTS names a directory, each page that is checked is also saved there as a picture.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";

const root = resolve(import.meta.dirname, "../..");
// Loads one of the npm packages that `.ci/run` installs.
const requireTool = createRequire(join(root, "target/tools/node/"));
const binary = process.env.RBACD ?? join(root, "target/debug/rbacd");

export const DISPLAYS = {
  light: { colorScheme: "light", viewport: { width: 1280, height: 600 } },
  dark: { colorScheme: "dark", viewport: { width: 1280, height: 600 } },
  phone: { colorScheme: "light", viewport: { width: 360, height: 700 } },
};

export async function assertAccessibleAndFits(page, name) {
  if (process.env.SCREENSHOTS) {
    await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
  }
  await page.evaluate(requireTool("axe-core").source);
  const violations = await page.evaluate(async () => {
    for (const details of document.querySelectorAll("details")) details.open = true;
    // With preloading, axe fetches the style sheet itself, which the Content Security Policy
    // forbids.
    const { violations } = await globalThis.axe.run({ preload: false, resultTypes: ["violations"] });
    return violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`);
  });
  assert.deepEqual(violations, [], name);
  const overflow = await page.evaluate(() => document.documentElement.scrollWidth - innerWidth);
  assert.ok(overflow <= 0, `${name} is ${overflow} px too wide`);
}

export class TestEnvironment {
  dir = mkdtempSync(join(tmpdir(), "rbacd-page-"));
  #children = [];

  // Starts a daemon, the web UI and Chromium on a copy of a policy directory. The Changes view
  // compares that copy, `policies`, with another, `old`.
  static async open(policyDirectory) {
    const environment = new TestEnvironment();
    for (const name of ["policies", "old"]) {
      cpSync(policyDirectory, join(environment.dir, name), { recursive: true });
    }
    const daemon = environment.#start("serve", "--socket", "socket", "--state", "state");
    while (!existsSync(join(environment.dir, "socket")) && daemon.exitCode === null) {
      await setImmediate();
    }
    environment.run("status", "--socket", "socket");
    environment.url = await environment.startUi("--edit", "--against", "old", "--socket", "socket");
    const searchPath = process.env.PATH.split(delimiter);
    environment.browser = await requireTool("playwright-core").chromium.launch({
      executablePath: searchPath.map((directory) => join(directory, "chromium")).find(existsSync),
      args: ["--disable-background-networking", "--disable-component-update", "--disable-quic"],
    });
    return environment;
  }

  #start(...args) {
    const child = spawn(binary, args, { cwd: this.dir, stdio: ["ignore", "pipe", "ignore"] });
    this.#children.push(child);
    return child;
  }

  // Starts `rbacd ui`, and returns its URL.
  async startUi(...flags) {
    const [url] = await once(createInterface(this.#start("ui", ...flags).stdout), "line");
    return url;
  }

  run(...args) {
    return execFileSync(binary, args, { cwd: this.dir, encoding: "utf8", stdio: "pipe" });
  }

  // Calls `use` with a new page. Fails if the page logs an error, fetches anything from outside the
  // web UI at `url`, or sends a Referer header.
  async withPage(url, options, use) {
    const page = await this.browser.newPage(options);
    const problems = [];
    page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
    page.on("pageerror", (error) => problems.push(error.message));
    page.on("request", (request) => {
      const isInternal = request.url().startsWith(url) || request.url().startsWith("data:");
      if (!isInternal || request.headers().referer) problems.push(request.url());
    });
    await use(page);
    await page.close();
    assert.deepEqual(problems, []);
  }

  // Defines a test for each display. `views` maps a name to a link and to text that it must show.
  testViews(views) {
    for (const [display, options] of Object.entries(DISPLAYS)) {
      test(`every view is accessible and fits the viewport: ${display}`, () =>
        this.withPage(this.url, options, async (page) => {
          for (const [name, { link, expectedText }] of Object.entries(views)) {
            await page.goto(this.url + link);
            // This also waits for a page that shows its progress to reload itself.
            await page.locator("main", { hasText: expectedText }).waitFor();
            await assertAccessibleAndFits(page, `${name}-${display}`);
          }
        }));
    }
  }

  async close() {
    await this.browser.close();
    for (const child of this.#children) {
      child.kill();
      await once(child, "exit");
    }
    rmSync(this.dir, { recursive: true });
  }
}
