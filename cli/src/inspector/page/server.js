// Calls to `nearbox inspect`, and the shapes of its answers.

import { encode } from "./route.js";

/**
 * @typedef {{name: string, type: string, family: string, optional: boolean, target: ?string, indexes: string,
 *   default: ?string, choices: ?string[], vector: ?VectorIndex, full_text: ?{stemming: ?string}}} Field
 * @typedef {{dims: number, metric: string, measured_recall: ?number}} VectorIndex
 * @typedef {{name: string, objects: number, object_bytes: number, index_bytes: number, vector_index_bytes: number,
 *   text_index_bytes: number, filter_column_bytes: number, synced: boolean, identity: ?string,
 *   fields: Field[]}} Collection
 * @typedef {{path: string, version: number, writable: boolean, log_bytes: number, index_file_bytes: number,
 *   collections: Collection[]}} Store
 * @typedef {?{text: string, picture?: boolean, stamp?: string, links?: string[], more?: number, bars?: number[]}} Cell
 * @typedef {{id: string, values: Record<string, Cell>, distance?: ?number, score?: number,
 *   word_score?: ?number}} Stored
 */

/** @type {(path: string, parameters: object) => string} */
export const address = (path, parameters) => `api/${path}?${encode(parameters)}`;

/** @type {(path: string, parameters?: object, options?: RequestInit) => Promise<any>} */
export async function call(path, parameters = {}, options = {}) {
  const response = await fetch(address(path, parameters), options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
