import java.nio.file.*;
import java.util.Properties;
import org.apache.flink.configuration.*;
import org.apache.flink.table.api.*;

/** Runs a script of statements in one JVM. Its arguments are a file of settings and the script. */
public class FlinkJob {
  public static void main(String[] args) throws Exception {
    var settings = new Properties();
    settings.load(Files.newBufferedReader(Path.of(args[0])));
    var tables = TableEnvironment.create(ConfigurationUtils.createConfiguration(settings));
    for (String statement : Files.readString(Path.of(args[1])).split(";;")) {
      tables.executeSql(statement).await();
    }
  }
}
