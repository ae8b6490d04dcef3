// The HTTP API, listed from its OpenAPI description.

import { API, get } from "../api.js";
import { h } from "../dom.js";
import { load, panel, table } from "../widgets.js";

function inputs(operation, schemas) {
  const body = operation.requestBody?.content["application/json"].schema.$ref.split("/").at(-1);
  const query = (operation.parameters ?? []).filter((each) => each.in === "query").map((each) => each.name);
  return [...query, ...Object.keys(schemas[body]?.properties ?? {})].join(", ");
}

export function referencePage(main) {
  load(main.appendChild(h("div.page")), async () => {
    const { info, paths, components } = await get("/openapi.json");
    const operations = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => ({ ...operation, route: `${method.toUpperCase()} ${path.replace(API, "")}` })));
    const subjects = [...new Set(operations.map((operation) => operation.tags[0]))];
    return [
      h("header.page-head", {},
        h("div", {}, h("h1", {}, "HTTP API"), h("p.muted", {}, `Every path starts with ${API}. ${info.description.replaceAll("`", "")}`)),
        h("a.button", { href: `${API}/openapi.json`, download: "openapi.json" }, "openapi.json")),
      subjects.map((subject) => panel(subject, null, table({
        Route: (operation) => h("code", {}, operation.route),
        Does: (operation) => operation.description,
        Takes: (operation) => h("span.muted", {}, inputs(operation, components.schemas)),
      }, operations.filter((operation) => operation.tags[0] === subject)))),
    ];
  });
}
