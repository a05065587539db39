import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.util.ArrayList;
import java.util.Map;
import java.util.concurrent.Future;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/** Sends the batches that standard input lists in JSON, with values in base64. */
public class Produce {
  public static void main(String[] args) throws Exception {
    for (JsonNode batch : new ObjectMapper().readTree(System.in)) send(args[0], batch);
  }

  private static void send(String servers, JsonNode batch) throws Exception {
    Map<String, Object> settings =
        Map.of(
            "bootstrap.servers", servers,
            "compression.type", batch.get("codec").asText(),
            "linger.ms", 1000,
            "batch.size", 256 * 1024,
            // With more in flight, a topic's first batches can be refused out of order.
            "max.in.flight.requests.per.connection", 1);
    String topic = batch.get("topic").asText();
    Integer partition = batch.has("partition") ? batch.get("partition").asInt() : null;
    var bytes = new ByteArraySerializer();
    try (var producer = new KafkaProducer<>(settings, bytes, bytes)) {
      var sends = new ArrayList<Future<?>>();
      for (JsonNode value : batch.get("values")) {
        sends.add(producer.send(new ProducerRecord<>(topic, partition, null, value.binaryValue())));
      }
      producer.flush();
      for (var sent : sends) sent.get();
    }
  }
}
