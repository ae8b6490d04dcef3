import { build } from "esbuild";

const imports = {
  name: "imports",
  setup(bundler) {
    // @grafana/scenes imports these without their extension, which only webpack forgives.
    bundler.onResolve({ filter: /^@grafana\/schema\/dist\/.*\.gen$/ }, ({ path, kind, resolveDir }) =>
      bundler.resolve(`${path}.js`, { kind, resolveDir }),
    );
    // It also wants version 6 of the router, where this adapter wants @grafana/ui's version 5.
    bundler.onResolve({ filter: /^react-router-dom$/ }, ({ path, kind, importer }) => {
      if (!importer.includes("v5-compat")) return undefined;
      return bundler.resolve(path, { kind, resolveDir: `${process.cwd()}/node_modules/@grafana/ui` });
    });
  },
};

await build({
  entryPoints: ["page.jsx"],
  outdir: "built",
  bundle: true,
  jsx: "automatic",
  loader: { ".woff": "file", ".woff2": "file" },
  define: { "process.env.NODE_ENV": '"production"', global: "window" },
  external: ["monaco-editor"], // the code editor, which no panel opens
  plugins: [imports],
  logLevel: "error",
});
