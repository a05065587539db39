import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.common.ElectionType;
import org.apache.kafka.common.Node;
import org.apache.kafka.common.TopicPartition;

/** Kafka's admin client, answering one line of JSON with another. Argument: bootstrap servers. */
public class ClusterAdmin {
  private static final ObjectMapper JSON = new ObjectMapper();

  public static void main(String[] args) throws Exception {
    Map<String, Object> settings =
        Map.of(
            "bootstrap.servers", args[0],
            "reconnect.backoff.max.ms", 200,
            "retry.backoff.max.ms", 200,
            "request.timeout.ms", 10_000,
            "default.api.timeout.ms", 10_000);
    var input = new BufferedReader(new InputStreamReader(System.in));
    try (var admin = Admin.create(settings)) {
      System.out.println("{}");
      for (String line; (line = input.readLine()) != null; ) {
        Map<String, Object> answer;
        try {
          answer = Map.of("result", run(admin, JSON.readTree(line)));
        } catch (Exception error) {
          answer = Map.of("error", error.toString());
        }
        System.out.println(JSON.writeValueAsString(answer));
      }
    }
  }

  private static Object run(Admin admin, JsonNode request) throws Exception {
    String topic = request.path("topic").asText();
    var partition = new TopicPartition(topic, request.path("partition").asInt());
    switch (request.get("command").asText()) {
      case "describe" -> {
        return describe(admin, List.of(topic));
      }
      case "describeAll" -> {
        var options = new ListTopicsOptions().listInternal(true);
        return describe(admin, admin.listTopics(options).names().get());
      }
      case "createTopic" -> {
        var partitions = Optional.of(request.get("partitions").asInt());
        admin.createTopics(List.of(new NewTopic(topic, partitions, Optional.empty()))).all().get();
      }
      case "reassign" -> {
        var replicas = new ArrayList<Integer>();
        request.get("replicas").forEach(each -> replicas.add(each.asInt()));
        var target = Optional.of(new NewPartitionReassignment(replicas));
        admin.alterPartitionReassignments(Map.of(partition, target)).all().get();
      }
      case "elect" -> {
        var type = ElectionType.valueOf(request.get("type").asText());
        admin.electLeaders(type, Set.of(partition)).all().get();
      }
      default -> throw new IllegalArgumentException("Unknown command in " + request);
    }
    return true;
  }

  private static List<Object> describe(Admin admin, Collection<String> topics) throws Exception {
    var states = new ArrayList<Object>();
    for (var topic : admin.describeTopics(topics).allTopicNames().get().values()) {
      for (var each : topic.partitions()) {
        var state = new HashMap<String, Object>();
        state.put("topic", topic.name());
        state.put("partition", each.partition());
        state.put("leader", each.leader() == null || each.leader().id() < 0 ? null : each.leader().id());
        state.put("replicas", each.replicas().stream().map(Node::id).toList());
        state.put("isr", each.isr().stream().map(Node::id).sorted().toList());
        states.add(state);
      }
    }
    return states;
  }
}
