// Grafana's panel plugins are not on npm, but what they draw with is. These hand it the same options.
import {
  FieldType, PanelPlugin, getDisplayValueAlignmentFactors, getFieldDisplayValues,
  standardFieldConfigEditorRegistry,
} from "@grafana/data";
import { BigValue, TimeSeries, VizRepeater, useTheme2 } from "@grafana/ui";
import { TableNG } from "@grafana/ui/unstable";

const setting = (id) => ({
  id, path: id, name: id, editor: () => null, override: () => null,
  process: (value) => value, shouldApply: () => true,
});
const STANDARD = ["unit", "min", "max", "decimals", "color", "noValue", "links", "mappings", "thresholds"];
standardFieldConfigEditorRegistry.setInit(() => STANDARD.map(setting));

function Stat({ data, options, fieldConfig, replaceVariables, timeZone, width, height, renderCounter }) {
  const theme = useTheme2();
  const { reduceOptions, orientation, colorMode, graphMode, justifyMode, textMode, text } = options;
  const values = () =>
    getFieldDisplayValues({ data: data.series, fieldConfig, reduceOptions, replaceVariables, theme, timeZone });
  const tile = ({ value, ...place }) => (
    <BigValue
      {...{ ...place, theme, colorMode, graphMode, justifyMode, textMode, text }}
      value={value.display} disableWideLayout={!options.wideLayout} className="tile"
    />
  );
  return (
    <VizRepeater
      {...{ width, height, orientation, renderCounter }}
      source={data} getValues={values} getAlignmentFactors={getDisplayValueAlignmentFactors}
      renderValue={tile} itemSpacing={3} autoGrid
    />
  );
}

function Table({ data, options, fieldConfig, width, height }) {
  const [frame] = data.series;
  if (!frame?.fields.length) return <p style={{ textAlign: "center" }}>{fieldConfig.defaults.noValue}</p>;
  return <TableNG {...{ ...options, width, height }} data={frame} structureRev={data.structureRev} />;
}

// The published chart takes its axis from the first field, as the trend panel's does from `xField`.
function Trend({ data, options, timeRange, timeZone, width, height }) {
  const [frame] = data.series;
  if (frame?.fields[0].name !== options.xField || frame.fields[0].type !== FieldType.number) return null;
  return (
    <TimeSeries
      {...{ timeRange, timeZone, width, height }}
      frames={[frame]} structureRev={data.structureRev} legend={options.legend}
      fields={{ x: (field) => field.name === options.xField, y: (field) => field.name !== options.xField }}
    />
  );
}

const plugin = (component, custom = []) =>
  new PanelPlugin(component).useFieldConfig({
    useCustomConfig: (builder) => custom.forEach((id) => builder.addCustomEditor(setting(id))),
  });

export const PLUGINS = {
  stat: plugin(Stat),
  table: plugin(Table, ["width", "minWidth", "filterable", "cellOptions"]),
  trend: plugin(Trend, ["axisLabel", "spanNulls", "lineWidth", "drawStyle", "pointSize"]),
};
