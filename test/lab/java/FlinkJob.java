import java.nio.file.*;
import java.util.*;
import org.apache.flink.configuration.*;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.table.data.RowData;
import org.apache.iceberg.catalog.*;
import org.apache.iceberg.flink.*;
import org.apache.iceberg.flink.sink.dynamic.*;

/**
 * Runs a script of statements in one JVM. Its arguments are a file of settings and the script. For
 * the dynamic sink there follow a view, its column that names a table, a table like all others,
 * and what begins their names.
 */
public class FlinkJob {
  public static void main(String[] args) throws Exception {
    var settings = new Properties();
    settings.load(Files.newBufferedReader(Path.of(args[0])));
    var configuration = ConfigurationUtils.createConfiguration(settings);
    var streams = StreamExecutionEnvironment.getExecutionEnvironment(configuration);
    var tables = StreamTableEnvironment.create(streams);
    for (String statement : Files.readString(Path.of(args[1])).split(";;")) {
      tables.executeSql(statement).await();
    }
    if (args.length == 2) return;
    addDynamicSink(tables, args[2], args[3], args[4], args[5], settings);
    streams.execute();
  }

  static void addDynamicSink(
      StreamTableEnvironment tables,
      String view,
      String column,
      String model,
      String prefix,
      Properties settings) {
    var properties = new HashMap<String, String>();
    for (String key : settings.stringPropertyNames()) {
      if (key.startsWith("lake.")) properties.put(key.substring(5), settings.getProperty(key));
    }
    var loader = CatalogLoader.rest("lake", new org.apache.hadoop.conf.Configuration(), properties);
    var catalog = loader.loadCatalog();
    // Two subtasks would race to make the main branch of a table that has no snapshot.
    for (var name : catalog.listTables(Namespace.of("db"))) {
      if (!name.name().startsWith(prefix)) continue;
      var each = catalog.loadTable(name);
      if (each.currentSnapshot() == null) each.newAppend().commit();
    }
    var table = catalog.loadTable(TableIdentifier.of("db", model));
    var schema = table.schema();
    var spec = table.spec();
    var rows = tables.from(view);
    int place = rows.getResolvedSchema().getColumnNames().indexOf(column);
    var type = rows.getResolvedSchema().toPhysicalRowDataType().bridgedTo(RowData.class);
    DynamicIcebergSink.forInput(tables.<RowData>toDataStream(rows, type))
        .generator(
            (row, out) -> {
              var name = TableIdentifier.of("db", prefix + row.getString(place));
              out.collect(new DynamicRecord(name, "main", schema, row, spec));
            })
        .catalogLoader(loader)
        .cacheMaxSize(1000)
        .cacheRefreshMs(60_000)
        .append();
  }
}
