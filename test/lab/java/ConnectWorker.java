import java.io.*;
import java.util.*;
import org.apache.avro.generic.*;
import org.apache.avro.io.*;
import org.apache.kafka.common.config.ConfigDef;
import org.apache.kafka.connect.cli.ConnectStandalone;
import org.apache.kafka.connect.data.*;
import org.apache.kafka.connect.storage.Converter;

/** A standalone Kafka Connect worker. Its arguments are the worker's and the connector's settings. */
public class ConnectWorker {
  public static void main(String[] args) {
    ConnectStandalone.main(args);
  }

  /** Connect has no converter for Avro. This one does the least that flat records need. */
  public static class AvroConverter implements Converter {
    private GenericDatumReader<GenericRecord> reader;
    private Schema schema;
    private BinaryDecoder decoder;
    private GenericRecord record;

    public ConfigDef config() {
      return new ConfigDef();
    }

    public void configure(Map<String, ?> settings, boolean isKey) {
      var avro = new org.apache.avro.Schema.Parser().parse((String) settings.get("schema"));
      var struct = SchemaBuilder.struct();
      for (var field : avro.getFields()) struct.field(field.name(), typeOf(field.schema()));
      reader = new GenericDatumReader<>(avro);
      schema = struct.build();
    }

    private static Schema typeOf(org.apache.avro.Schema type) {
      if (type.getLogicalType() != null) return Timestamp.SCHEMA;
      return type.getName().equals("long") ? Schema.INT64_SCHEMA : Schema.STRING_SCHEMA;
    }

    public SchemaAndValue toConnectData(String topic, byte[] bytes) {
      try {
        record = reader.read(record, decoder = DecoderFactory.get().binaryDecoder(bytes, decoder));
      } catch (IOException error) {
        throw new UncheckedIOException(error);
      }
      var struct = new Struct(schema);
      for (var field : schema.fields()) {
        Object value = record.get(field.index());
        if (field.schema() == Timestamp.SCHEMA) value = new java.util.Date((Long) value);
        struct.put(field, value instanceof CharSequence ? value.toString() : value);
      }
      return new SchemaAndValue(schema, struct);
    }

    public byte[] fromConnectData(String topic, Schema schema, Object value) {
      throw new UnsupportedOperationException("It only reads");
    }
  }
}
