// A dashboard's JSON, run by the library that runs dashboards in Grafana: its grid, refresh timer,
// variables, queries and transformations. The test's server answers the queries.
import "@fontsource/inter/latin-400.css";
import "@fontsource/inter/latin-500.css";
import {
  EventBusSrv, LoadingState, ThemeContext, createTheme, standardTransformers,
  standardTransformersRegistry, toDataFrame,
} from "@grafana/data";
import { initPluginTranslations } from "@grafana/i18n";
import { config, setAppEvents, setDataSourceSrv, setPluginImportUtils, setRunRequest } from "@grafana/runtime";
import * as scenes from "@grafana/scenes";
import { GlobalStyles } from "@grafana/ui";
import { createRoot } from "react-dom/client";
import { catchError, map, merge, of, share, takeUntil, timer } from "rxjs";
import { fromFetch } from "rxjs/fetch";

import { PLUGINS } from "./panels.jsx";

const BARS_PX = 144; // Grafana's own: two of 40 px, and the row of links and time controls.

// As in Grafana: "loading" after 200 ms, no rows with an error, and no time limit.
function runRequest(_source, request) {
  const { range, targets, scopedVars } = request;
  const sql = scenes.sceneGraph.interpolate(scopedVars.__sceneObject.value.valueOf(), targets[0].rawSql);
  const body = JSON.stringify({ sql, from: +range.from, to: +range.to });
  const data = (state, more) => ({ state, series: [], request, timeRange: range, ...more });
  const answer = fromFetch("/query", { method: "POST", body, selector: (reply) => reply.json() }).pipe(
    map(({ error, fields }) => {
      if (error) throw new Error(error);
      return data(LoadingState.Done, { series: [toDataFrame({ fields })] });
    }),
    catchError(({ message }) => of(data(LoadingState.Error, { errors: [{ message }] }))),
    share(),
  );
  return merge(timer(200).pipe(map(() => data(LoadingState.Loading)), takeUntil(answer)), answer);
}

function variable({ type, name, current, auto, refresh }, address) {
  if (type !== "interval") return new scenes.TextBoxVariable({ name, value: address.get(`var-${name}`) ?? "" });
  const value = current.value.startsWith("$__auto_interval_") ? "$__auto" : current.value;
  return new scenes.IntervalVariable({ name, value, refresh, autoEnabled: auto });
}

function gridItem({ gridPos, type, title, description, options, fieldConfig, datasource, targets, transformations = [] }) {
  const queries = new scenes.SceneQueryRunner({ datasource, queries: targets });
  const $data = new scenes.SceneDataTransformer({ $data: queries, transformations });
  const body = new scenes.VizPanel({ pluginId: type, title, description, options, fieldConfig, $data });
  return new scenes.SceneGridItem({ x: gridPos.x, y: gridPos.y, width: gridPos.w, height: gridPos.h, body });
}

async function show() {
  await initPluginTranslations("emuwatch");
  await Promise.all([document.fonts.load("400 14px Inter"), document.fonts.load("500 14px Inter")]);
  const theme = (config.theme2 = createTheme());
  for (const [id, plugin] of Object.entries(PLUGINS)) plugin.meta = { id, info: { version: "0" } };
  setPluginImportUtils({ getPanelPluginFromCache: (id) => PLUGINS[id] });
  setDataSourceSrv({ get: async (ref) => ({ ...ref, getRef: () => ref }), getInstanceSettings: (ref) => ref });
  setAppEvents(new EventBusSrv());
  setRunRequest(runRequest);
  standardTransformersRegistry.setInit(() =>
    [...new Set(Object.values(standardTransformers))].map((transformation) => ({ id: transformation.id, transformation })),
  );

  const address = new URLSearchParams(location.search);
  const time = (end) => address.has(end) && new Date(+address.get(end)).toISOString();
  const board = await (await fetch(`/dashboards/${location.pathname.split("/").pop()}.json`)).json();
  const children = board.panels.filter((panel) => panel.type in PLUGINS).map(gridItem);
  const scene = new scenes.EmbeddedScene({
    $timeRange: new scenes.SceneTimeRange({ from: time("from") || board.time.from, to: time("to") || board.time.to }),
    $variables: new scenes.SceneVariableSet({ variables: board.templating.list.map((v) => variable(v, address)) }),
    $behaviors: [new scenes.SceneRefreshPicker({ refresh: board.refresh })],
    body: new scenes.SceneGridLayout({ children, isLazy: true }),
  });
  window.__grafanaSceneContext = scene;
  createRoot(document.querySelector("main")).render(
    <ThemeContext.Provider value={theme}>
      <GlobalStyles />
      <div style={{ padding: `${BARS_PX}px 16px 0`, display: "flex", height: "100vh" }}>
        <scene.Component model={scene} />
      </div>
    </ThemeContext.Provider>,
  );
}

show();
