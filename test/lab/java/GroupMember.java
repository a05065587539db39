import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.*;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/**
 * A member of a consumer group on the protocol of KIP-848, or of a share group. It prints a line once
 * it has begun, and another once a line of input has made it leave. Before each, a consumer reads
 * and commits.
 * Arguments: bootstrap servers, "consumer" or "share", group, topic.
 */
public class GroupMember {
  private static final Duration POLL = Duration.ofMillis(100);

  public static void main(String[] args) throws Exception {
    var settings = new HashMap<String, Object>();
    settings.putAll(Map.of("bootstrap.servers", args[0], "group.id", args[2]));
    var bytes = new ByteArrayDeserializer();
    if (args[1].equals("share")) {
      try (var consumer = new KafkaShareConsumer<>(settings, bytes, bytes)) {
        consumer.subscribe(List.of(args[3]));
        System.out.println("{}");
        while (System.in.available() == 0) consumer.poll(POLL);
      }
    } else {
      settings.putAll(Map.of("group.protocol", "consumer", "auto.offset.reset", "earliest"));
      try (var consumer = new KafkaConsumer<>(settings, bytes, bytes)) {
        consumer.subscribe(List.of(args[3]));
        while (consumer.poll(POLL).isEmpty()) {}
        consumer.commitSync();
        System.out.println("{}");
        while (System.in.available() == 0) consumer.poll(POLL);
        var ends = consumer.endOffsets(consumer.assignment());
        while (ends.keySet().stream().anyMatch(each -> consumer.position(each) < ends.get(each))) {
          consumer.poll(POLL);
        }
        consumer.commitSync();
      }
    }
    System.out.println("{}");
  }
}
