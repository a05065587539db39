import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.util.Map;
import org.apache.spark.sql.SparkSession;

/** Answers each line `{sql}` with its rows, as spark.ts describes. */
public class SparkShell {
  public static void main(String[] args) throws IOException {
    var answers = System.out;
    System.setOut(System.err);
    var json = new ObjectMapper();
    var spark = SparkSession.builder().getOrCreate();
    spark.sparkContext().setLogLevel("WARN");
    answers.println("{}");
    var requests = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = requests.readLine()) != null; ) {
      try {
        var rows = spark.sql(json.readTree(line).get("sql").asText()).toJSON().collectAsList();
        answers.println("{\"result\": [" + String.join(",", rows) + "]}");
      } catch (Exception error) {
        answers.println(json.writeValueAsString(Map.of("error", error.toString())));
      }
    }
  }
}
