// Drives the inspector in headless Chromium, beside a running application. `cli/check` builds both and runs this.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, afterEach, before, beforeEach, test } from "node:test";
import { chromium } from "playwright-core";

const { BUILT, CHROMIUM, SCREENSHOTS } = process.env;
const MARKUP = "<img src=x onerror=alert(1)><b>Holiday</b>";
let browser, folder, store, children, app, page, link, faults;

async function start(program, args, awaited, env = process.env) {
  const child = spawn(join(BUILT, program), args, { env, stdio: ["pipe", "pipe", "inherit"] });
  children.push(child);
  for await (const line of createInterface({ input: child.stdout })) {
    if (line.startsWith(awaited)) return { child, line };
  }
  throw new Error(`${program} ended early`);
}

async function inspect(route, ...options) {
  link = (await start("nearbox", ["inspect", store, ...options], "http://")).line;
  await page.goto(`${link}#${route}`);
}

async function stopApp() {
  app.stdin.end();
  await once(app, "exit");
}

const stored = (...args) => execFileSync(join(BUILT, "nearbox"), ["query", store, ...args], { encoding: "utf8" });
const sees = (selector, text) => page.locator(selector, { hasText: text }).first().waitFor();
const press = (name, within = page) => within.getByRole("button", { name, exact: true }).click();
const follow = (name) => page.getByRole("link", { name, exact: true }).first().click();
const ids = () => page.locator("[data-id]").evaluateAll((elements) => elements.map(({ dataset }) => dataset.id));

async function filter(text) {
  await page.getByLabel("Filter").fill(text);
  await page.keyboard.press("Enter");
}

async function search(words) {
  await page.getByLabel("Words").fill(words);
  await page.keyboard.press("Enter");
}

/** Adds the collection Note, with a full-text index and free-form values. */
async function importNotes() {
  await stopApp();
  const metas = ['{"page":3,"serial":170141183460469231731687303715884105727}', '"3"', JSON.stringify([MARKUP])];
  const titles = ["Red boots", "Boots for a red carpet", `Red ${MARKUP}`];
  const notes = Array.from({ length: 130 }, (_, n) => {
    const title = JSON.stringify(titles[n] ?? (n < 63 ? `Green hat ${n}` : `Lamp ${n}`));
    return `{"title":${title},"meta":${metas[n] ?? `{"page":${n}}`},"embedding":[${n},1]}`;
  });
  const file = join(folder, "notes.jsonl");
  writeFileSync(file, notes.join("\n"));
  const options = ["--full-text=title", "--stemming=english", "--index=meta.page", "--metric=l2"];
  execFileSync(join(BUILT, "nearbox"), ["import", store, "Note", file, ...options], { stdio: "pipe" });
}

/** Adds the synced collection Task. The hub has rejected its first transaction, and a second is pending. */
async function importTasks() {
  await stopApp();
  const env = { ...process.env, NEARBOX_SYNC_SECRET: "open sesame, for the tests" };
  const nearbox = (...args) => execFileSync(join(BUILT, "nearbox"), args, { env, stdio: "pipe" });
  const put = (target, task) => {
    writeFileSync(join(folder, "task.jsonl"), JSON.stringify(task));
    nearbox("import", target, "Task", join(folder, "task.jsonl"), "--sync", "--key=code");
  };
  const { line } = await start("nearbox-hub", [join(folder, "hub"), "--listen=127.0.0.1:0"], "Listening on", env);
  for (const [target, title] of [[join(folder, "other.nearbox"), "First"], [store, `Second ${MARKUP}`]]) {
    put(target, { code: "a", title });
    nearbox("sync", target, `${line.split(" ").at(-1)}/tasks`);
  }
  put(store, { code: "b", title: `Third ${MARKUP}` });
}

before(async () => {
  browser = await chromium.launch({ executablePath: CHROMIUM, args: ["--disable-gpu", "--disable-quic"] });
});

after(() => browser.close());

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), "nearbox-"));
  [store, children, faults] = [join(folder, "photos.nearbox"), [], []];
  app = (await start("examples/inspected_app", [store], "ready")).child;
  page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on("console", (message) => /Content.Security/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(link) || faults.push(request.url()));
});

afterEach(async ({ name }) => {
  if (SCREENSHOTS) await page.screenshot({ path: join(SCREENSHOTS, `${name}.png`) });
  await page.close();
  for (const child of children) child.kill();
  rmSync(folder, { recursive: true, maxRetries: 3 });
  assert.deepEqual(faults, []);
});

test("collections show their counts, schema and indexes", async () => {
  await inspect("");
  await page.locator("#collections a", { hasText: "Photo120" }).click();
  await sees("#title", "Photo");
  await follow("Schema");
  await sees("tr:has-text('embedding')", "vector, 3 dimensions, l2");
  await sees("tr:has-text('album')", "Option<Id<Album>>");
  assert.equal(await page.getByRole("button", { name: "New object" }).count(), 0);
});

test("the schema shows a vector index's recall once it is measured", async () => {
  await inspect("collection=Photo&view=schema");
  await sees(".figures", "vector indexes");
  assert.doesNotMatch(await page.locator(".figures").innerText(), /recall/);
  // This store is too small for a measurement, so one is put into the server's answer.
  await page.route(/\/api\/store/, async (route) => {
    const response = await route.fetch();
    const body = (await response.text()).replace('"measured_recall":null', '"measured_recall":0.9874');
    await route.fulfill({ response, body });
  });
  await page.reload();
  await sees(".figures", "0.987measured recall of embedding");
  await page.unrouteAll({ behavior: "ignoreErrors" });
});

test("objects are paged, filtered and sorted", async () => {
  await inspect("collection=Photo");
  await press("Last page");
  await sees("footer", "101–120 of 120");
  await filter("label = 'blue' AND id < 10");
  await sees("footer", "1–3 of 3");
  await page.locator("th a", { hasText: "serial" }).click();
  await page.locator("th a", { hasText: "serial ↑" }).click();
  await sees("th", "serial ↓");
  assert.deepEqual(await ids(), ["9", "6", "3"]);
  await sees("td", "1111111111111111119");
  await filter("lable = 1");
  await sees("#error", "did you mean `label`");
  await page.goBack();
  await sees("footer", "1–3 of 3");
  assert.equal(await page.getByLabel("Filter").inputValue(), "label = 'blue' AND id < 10");
});

test("relations are links in both directions, and markup stays text", async () => {
  await inspect("collection=Photo");
  await page.locator("td a", { hasText: "Album 1" }).first().click();
  await sees("aside dd", MARKUP);
  assert.equal(await page.locator("aside b, aside img").count(), 0);
  await follow("Photo.album: 7");
  await sees("footer", "1–7 of 7");
});

test("the page follows a writing application", async () => {
  await inspect("collection=Album");
  await sees("td", MARKUP);
  app.stdin.write("Added meanwhile\n");
  await sees("td", "Added meanwhile");
  await sees("#collections a", "Album2");
});

test("similar objects are a gallery of pictures with distances", async () => {
  await inspect("collection=Photo");
  await follow("Find similar");
  await sees(".origin", "#1");
  assert.deepEqual((await ids()).slice(0, 3), ["1", "4", "7"]);
  assert.deepEqual((await page.locator(".card .badge").allTextContents()).slice(1, 3), ["3.0000", "6.0000"]);
  await page.locator(".origin img.pixels").waitFor();
  assert.equal(await page.locator(".origin img").evaluate((picture) => picture.naturalWidth), 1);
});

test("the map is coloured by a field, and its points open their objects", async () => {
  await inspect("collection=Photo&view=map");
  await sees(".legend", "blue40green40red40");
  await page.getByLabel("Colour by").selectOption("album");
  await sees(".legend", "other113");
  await filter("id = 5");
  await sees("footer", "1 vector");
  await page.locator(".plot canvas").hover();
  await sees(".tip", "green");
  await page.locator(".plot canvas").click();
  await sees("aside h2", "Photo 5");
});

test("the download has every match with every digit", async () => {
  await inspect("collection=Photo&where=label='red'");
  const [download] = await Promise.all([page.waitForEvent("download"), follow("Download JSON")]);
  const text = readFileSync(await download.path(), "utf8");
  assert.equal(JSON.parse(text).length, 40);
  assert.match(text, /"serial":1111111111111111111,/);
});

test("an edit waits for the application to close, and changes only its field", async () => {
  const original = stored("Photo", "--json", "--limit=1");
  await inspect("collection=Photo&open=1", "--write");
  await press("Edit");
  assert.equal(await page.locator("[name=serial]").inputValue(), "1111111111111111111");
  await page.locator("[name=serial]").fill("many");
  await press("Save");
  await sees("dialog .error", "another process");
  await stopApp();
  await press("Save");
  await sees("dialog .error", "'many' does not fit");
  await page.locator("[name=serial]").fill("9007199254740993");
  await press("Save");
  await sees("aside dd", "9007199254740993");
  assert.equal(stored("Photo", "--json", "--limit=1"), original.replace("1111111111111111111", "9007199254740993"));
});

test("objects are created and deleted", async () => {
  await stopApp();
  await inspect("collection=Photo", "--write");
  await press("New object");
  await page.locator("[name=label]").fill("007");
  await page.locator("[name=album]").fill("1");
  await page.locator("[name=embedding]").fill("[1, 2, 3]");
  await page.locator("[name=picture]").setInputFiles({ name: "a", mimeType: "text/plain", buffer: Buffer.from("abc") });
  await press("Save");
  await sees("aside h2", "Photo 121");
  const created = { id: 121, label: "007", serial: 0, album: 1, picture: "base64:YWJj", embedding: [1, 2, 3] };
  assert.deepEqual(JSON.parse(stored("Photo", "--json", "--offset=120")), created);
  await press("Delete");
  await press("Delete", page.locator("dialog"));
  await sees("footer", "of 120");
  assert.equal(stored("Photo", "--count"), "120\n");
});

test("words find objects with their scores, among the matches of the filter", async () => {
  await importNotes();
  await inspect("collection=Photo");
  await sees("footer", "of 120");
  assert.equal(await page.getByLabel("Words").isVisible(), false);
  await page.locator("#collections a", { hasText: "Note" }).click();
  await search("hats");
  await sees("footer", "50 hits in title");
  const first = await ids();
  await press("Next page");
  await sees("footer", "10 more hits");
  assert.equal(new Set([...first, ...(await ids())]).size, 60);
  await search('red "boot');
  await sees("footer", "3 hits");
  assert.deepEqual(await ids(), ["1", "2", "3"]);
  assert.ok(Number(await page.locator("td.measure").first().innerText()) > 1);
  await sees("td", `Red ${MARKUP}`);
  assert.equal(await page.locator("#view b, #view img").count(), 0);
  await page.getByLabel("Match").selectOption("all");
  await sees("footer", "2 hits");
  await filter("meta.page = 3");
  await sees("footer", "1 hit in");
  await search("");
  await sees("footer", "1–2 of 2");
});

test("words over similar objects make a hybrid search", async () => {
  await importNotes();
  await inspect("collection=Note&view=similar&like=5");
  await sees(".origin", "#5");
  await search("carpet");
  await sees("footer", "or near #5");
  assert.deepEqual((await ids()).slice(0, 3), ["2", "4", "6"]);
  assert.deepEqual(await page.locator("th.measure").allTextContents(), ["score", "word score", "distance"]);
  await follow("Words only");
  await sees("footer", "1 hit in title");
  await page.goBack();
  await sees("footer", "or near #5");
});

test("the schema shows indexes of words and of paths", async () => {
  await importNotes();
  await inspect("collection=Note&view=schema");
  await sees("tr:has-text('title')", "full text, english stems");
  await sees("tr:has-text('Any')", "index (meta.page)");
  await sees(".figures", "full-text indexes");
});

test("free-form values are shown and edited as JSON with every digit", async () => {
  await importNotes();
  await inspect("collection=Note&open=1", "--write");
  await sees("td.json", '"3"');
  await sees("td.json", MARKUP);
  assert.equal(await page.locator("#view b, #view img").count(), 0);
  await press("Edit");
  const meta = page.locator("[name=meta]");
  const edited = (await meta.inputValue()).replace('"page":3', '"page":"2024-01-02"');
  await meta.fill(edited.slice(0, -1));
  await press("Save");
  await sees("dialog .error", "not valid JSON");
  await meta.fill(edited);
  await press("Save");
  const expected = '{"page":"2024-01-02","serial":170141183460469231731687303715884105727}';
  await sees("aside dd", expected);
  assert.ok(stored("Note", "--json", "--limit=1").includes(`"meta":${expected},`));
});

test("pending and rejected edits are shown as text, with the reason", async () => {
  await importTasks();
  await inspect("collection=Album");
  await sees("#tabs", "Schema");
  assert.doesNotMatch(await page.locator("#tabs").innerText(), /Sync/);
  await page.locator("#collections a", { hasText: "Task" }).click();
  await follow("Sync");
  await sees(".rejected h3", "1 transaction rejected");
  await sees(".rejection header", "is unique");
  await sees(".rejection td", `title: Second ${MARKUP}`);
  await sees(".pending h3", "1 transaction pending");
  await sees(".pending td", `title: Third ${MARKUP}`);
  assert.equal(await page.locator("#view b, #view img, #view button").count(), 0);
  await page.locator(".pending .chip").click();
  await sees("aside dd", `Third ${MARKUP}`);
});

test("a rejection is dismissed, and an edit in the page becomes pending", async () => {
  await importTasks();
  await inspect("collection=Task&view=sync", "--write");
  await press("Dismiss");
  await press("Dismiss", page.locator("dialog"));
  await sees(".rejected h3", "0 transactions rejected");
  await page.locator(".pending .chip").click();
  await press("Edit");
  await page.locator("[name=title]").fill("Fourth");
  await press("Save");
  await sees(".pending h3", "2 transactions pending");
  await sees(".pending tr:has-text('update')", "title: Fourth");
});
