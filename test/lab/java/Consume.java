import com.fasterxml.jackson.databind.ObjectMapper;
import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.utils.Utils;

/** Prints a topic's committed records as JSON, with bytes in base64. */
public class Consume {
  public static void main(String[] args) throws Exception {
    Map<String, Object> settings =
        Map.of("bootstrap.servers", args[0], "isolation.level", "read_committed");
    var bytes = new ByteArrayDeserializer();
    var found = new ArrayList<Object>();
    try (var consumer = new KafkaConsumer<>(settings, bytes, bytes)) {
      var partitions =
          consumer.partitionsFor(args[1]).stream()
              .map(each -> new TopicPartition(each.topic(), each.partition()))
              .toList();
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      while (partitions.stream().anyMatch(each -> consumer.position(each) < ends.get(each))) {
        for (var record : consumer.poll(Duration.ofMillis(100))) {
          var headers = new ArrayList<Object>();
          record.headers().forEach(each -> headers.add(Arrays.asList(each.key(), each.value())));
          Integer home =
              record.key() == null
                  ? null
                  : Utils.toPositive(Utils.murmur2(record.key())) % partitions.size();
          found.add(
              Arrays.asList(
                  record.partition(), home, record.key(), record.value(), headers, record.offset()));
        }
      }
    }
    new ObjectMapper().writeValue(System.out, found);
  }
}
