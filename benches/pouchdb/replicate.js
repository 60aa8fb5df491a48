// Carries small documents from one PouchDB to another through a server in a process of its own, and prints the seconds.
//
//   node replicate.js FOLDER COUNT

import { fork } from "node:child_process";
import { once } from "node:events";
import express from "express";
import expressPouchDB from "express-pouchdb";
import PouchDB from "pouchdb";

// Ten times the default, which is several times slower.
const OPTIONS = { batch_size: 1000 };

/** @param {string} folder */
function serve(folder) {
  const databases = PouchDB.defaults({ prefix: `${folder}/server-` });
  const app = express().use(expressPouchDB(databases, { mode: "minimumForPouchDB" }));
  const server = app.listen(0, "127.0.0.1", () => process.send(server.address().port));
  process.on("disconnect", () => process.exit());
}

/**
 * @param {string} folder
 * @param {number} count
 */
async function measure(folder, count) {
  const server = fork(process.argv[1], [folder]);
  const [port] = await once(server, "message");
  const [sender, receiver] = ["sender", "receiver"].map((name) => new PouchDB(`${folder}/${name}`));
  const task = (/** @type {number} */ number) => ({ title: `Task number ${number}`, done: false, number });
  for (let first = 0; first < count; first += 1000) {
    await sender.bulkDocs(Array.from({ length: Math.min(1000, count - first) }, (_, at) => task(first + at)));
  }
  const url = `http://127.0.0.1:${port}/tasks`;
  const start = performance.now();
  await sender.replicate.to(url, OPTIONS);
  await receiver.replicate.from(url, OPTIONS);
  const seconds = (performance.now() - start) / 1000;
  if ((await receiver.info()).doc_count !== count) throw new Error("some documents have not arrived");
  console.log(seconds);
  server.disconnect();
}

const [folder, count] = process.argv.slice(2);
if (process.send) serve(folder);
else await measure(folder, Number(count));
