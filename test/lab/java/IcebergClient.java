import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.type.TypeReference;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.*;
import java.util.Arrays;
import java.util.Collections;
import java.util.Map;
import java.util.Objects;
import org.apache.hadoop.conf.Configuration;
import org.apache.iceberg.*;
import org.apache.iceberg.catalog.*;
import org.apache.iceberg.io.ResolvingFileIO;

/** Answers the commands of iceberg-java.ts. Its argument is the catalog's properties in JSON. */
public class IcebergClient {
  static final ObjectMapper JSON = new ObjectMapper();
  private static final TypeReference<Map<String, String>> PROPERTIES = new TypeReference<>() {};

  private final Map<String, String> properties;
  private Catalog catalog;

  private IcebergClient(Map<String, String> properties) {
    this.properties = properties;
  }

  public static void main(String[] args) throws IOException {
    var answers = new PrintStream(System.out, true, UTF_8);
    System.setOut(System.err);
    var client = new IcebergClient(JSON.readValue(args[0], PROPERTIES));
    answers.println("{}");
    new BufferedReader(new InputStreamReader(System.in, UTF_8))
        .lines()
        .forEach(line -> answers.println(client.answer(line)));
  }

  private String answer(String line) {
    try {
      return JSON.writeValueAsString(Collections.singletonMap("result", run(JSON.readTree(line))));
    } catch (Exception error) {
      var trace = new StringWriter();
      error.printStackTrace(new PrintWriter(trace));
      return JSON.createObjectNode().put("error", trace.toString()).toString();
    }
  }

  private Object run(JsonNode request) throws IOException {
    String table = request.get("table").asText();
    switch (request.get("command").asText()) {
      case "read":
        return Scans.read(load(table), request);
      case "planFiles":
        return Scans.planFiles(load(table), request);
      case "describe":
        return describe(load(table));
      case "createTable":
        create(TableIdentifier.parse(table), request);
        return null;
      case "dropTable":
        return catalog().dropTable(TableIdentifier.parse(table), false);
      default:
        Changes.apply(load(table), request);
        return null;
    }
  }

  /** Opened on first use, since reading a metadata file needs no catalog. */
  private Catalog catalog() {
    if (catalog == null) {
      catalog = CatalogUtil.buildIcebergCatalog("lab", properties, new Configuration());
    }
    return catalog;
  }

  private Table load(String table) {
    if (!table.endsWith(".metadata.json")) return catalog().loadTable(TableIdentifier.parse(table));
    var io = CatalogUtil.loadFileIO(ResolvingFileIO.class.getName(), properties, new Configuration());
    return new BaseTable(new StaticTableOperations(table, io), table);
  }

  private void create(TableIdentifier name, JsonNode request) {
    var namespaces = (SupportsNamespaces) catalog();
    String[] levels = name.namespace().levels();
    for (int depth = 1; depth <= levels.length; depth++) {
      var namespace = Namespace.of(Arrays.copyOf(levels, depth));
      if (!namespaces.namespaceExists(namespace)) namespaces.createNamespace(namespace);
    }
    Schema schema = SchemaParser.fromJson(request.get("schema"));
    JsonNode order = request.path("sortOrder");
    boolean sorted = !order.path("fields").isEmpty();
    catalog()
        .buildTable(name, schema)
        .withPartitionSpec(PartitionSpecParser.fromJson(schema, request.get("spec")))
        .withSortOrder(sorted ? SortOrderParser.fromJson(schema, order) : SortOrder.unsorted())
        .withProperties(JSON.convertValue(request.get("properties"), PROPERTIES))
        .create();
  }

  private static JsonNode describe(Table table) throws IOException {
    Snapshot current = table.currentSnapshot();
    ObjectNode description =
        JSON.createObjectNode()
            .put("location", table.location())
            .put("formatVersion", TableUtil.formatVersion(table))
            .put("currentSnapshotId", current == null ? null : Long.toString(current.snapshotId()))
            .putPOJO("schema", JSON.readTree(SchemaParser.toJson(table.schema())))
            .putPOJO("spec", JSON.readTree(PartitionSpecParser.toJson(table.spec())))
            .putPOJO("sortOrder", JSON.readTree(SortOrderParser.toJson(table.sortOrder())))
            .putPOJO("properties", table.properties());
    ObjectNode refs = description.putObject("refs");
    for (var ref : table.refs().entrySet()) {
      refs.putObject(ref.getKey())
          .put("snapshotId", Long.toString(ref.getValue().snapshotId()))
          .put("type", ref.getValue().isBranch() ? "branch" : "tag");
    }
    var snapshots = description.putArray("snapshots");
    for (Snapshot snapshot : table.snapshots()) {
      snapshots
          .addObject()
          .put("snapshotId", Long.toString(snapshot.snapshotId()))
          .put("parentId", Objects.toString(snapshot.parentId(), null))
          .put("sequenceNumber", snapshot.sequenceNumber())
          .put("timestampMs", snapshot.timestampMillis())
          .put("operation", snapshot.operation())
          .put("manifestList", snapshot.manifestListLocation())
          .putPOJO("summary", snapshot.summary());
    }
    return description;
  }
}
