import com.fasterxml.jackson.databind.JsonNode;
import java.io.IOException;
import java.util.*;
import org.apache.iceberg.*;
import org.apache.iceberg.data.IcebergGenerics;
import org.apache.iceberg.data.InternalRecordWrapper;
import org.apache.iceberg.data.Record;
import org.apache.iceberg.data.parquet.GenericParquetWriter;
import org.apache.iceberg.io.DataWriter;
import org.apache.iceberg.io.OutputFileFactory;
import org.apache.iceberg.parquet.Parquet;
import org.apache.iceberg.types.Type;

/** What another engine does to a table, as iceberg-java.ts describes. */
class Changes {
  static void apply(Table table, JsonNode request) throws IOException {
    switch (request.get("command").asText()) {
      case "append" -> append(table, request);
      case "compact" -> compact(table);
      case "deleteFile" -> table.newDelete().deleteFile(request.get("path").asText()).commit();
      case "registerFilesAgain" -> {
        AppendFiles append = table.newFastAppend();
        try (var tasks = table.newScan().planFiles()) {
          tasks.forEach(task -> append.appendFile(task.file()));
        }
        append.commit();
      }
      case "expireAllButLatest" ->
          table.expireSnapshots().expireOlderThan(Long.MAX_VALUE).retainLast(1).commit();
      case "setCurrentSnapshot" ->
          table.manageSnapshots().setCurrentSnapshot(request.get("snapshotId").asLong()).commit();
      case "updateSchema" -> updateSchema(table, request.get("changes"));
      default -> throw new IllegalArgumentException("Unknown command " + request.get("command"));
    }
  }

  private static void append(Table table, JsonNode request) throws IOException {
    var records = new ArrayList<Record>();
    for (JsonNode row : request.get("rows")) {
      records.add((Record) Values.decode(table.schema().asStruct(), row));
    }
    AppendFiles append = table.newAppend().toBranch(request.path("branch").asText("main"));
    write(table, records).forEach(append::appendFile);
    append.commit();
  }

  private static void compact(Table table) throws IOException {
    Snapshot start = table.currentSnapshot();
    RewriteFiles rewrite =
        table
            .newRewrite()
            .validateFromSnapshot(start.snapshotId())
            .dataSequenceNumber(start.sequenceNumber());
    try (var tasks = table.newScan().planFiles();
        var records = IcebergGenerics.read(table).build()) {
      for (var task : tasks) rewrite.deleteFile(task.file());
      write(table, records).forEach(rewrite::addFile);
    }
    rewrite.commit();
  }

  private static List<DataFile> write(Table table, Iterable<Record> records) throws IOException {
    var partitions = new LinkedHashMap<PartitionKey, List<Record>>();
    for (Record record : records) {
      var key = new PartitionKey(table.spec(), table.schema());
      key.partition(new InternalRecordWrapper(table.schema().asStruct()).wrap(record));
      partitions.computeIfAbsent(key, unused -> new ArrayList<>()).add(record);
    }
    var paths = OutputFileFactory.builderFor(table, 0, 0).format(FileFormat.PARQUET).build();
    var files = new ArrayList<DataFile>();
    for (var partition : partitions.entrySet()) {
      DataWriter<Record> writer =
          Parquet.writeData(paths.newOutputFile().encryptingOutputFile())
              .forTable(table)
              .withPartition(partition.getKey())
              .createWriterFunc(GenericParquetWriter::create)
              .build();
      try (writer) {
        partition.getValue().forEach(writer::write);
      }
      files.add(writer.toDataFile());
    }
    return files;
  }

  private static void updateSchema(Table table, JsonNode changes) {
    UpdateSchema update = table.updateSchema();
    for (JsonNode change : changes) {
      if (change.has("add")) {
        String path = change.get("add").asText();
        int dot = path.lastIndexOf('.');
        String parent = dot < 0 ? null : path.substring(0, dot);
        update.addColumn(parent, path.substring(dot + 1), type(change.get("type")));
      } else if (change.has("rename")) {
        update.renameColumn(change.get("rename").asText(), change.get("to").asText());
      } else if (change.has("widen")) {
        update.updateColumn(change.get("widen").asText(), type(change.get("to")).asPrimitiveType());
      } else {
        update.deleteColumn(change.get("drop").asText());
      }
    }
    update.commit();
  }

  /** Iceberg parses a type only as part of a schema. */
  private static Type type(JsonNode type) {
    String schema =
        """
        {"type": "struct", "fields": [{"id": 0, "name": "c", "required": false, "type": %s}]}""";
    return SchemaParser.fromJson(schema.formatted(type)).findType("c");
  }
}
