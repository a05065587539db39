import java.util.Arrays;
import kafka.Kafka;
import kafka.tools.StorageTool;

/** Formats storage and runs the broker in one JVM. Arguments: its settings file, then StorageTool's. */
public class KafkaBroker {
  public static void main(String[] args) {
    int status = StorageTool.execute(Arrays.copyOfRange(args, 1, args.length), System.out);
    if (status != 0) System.exit(status);
    Kafka.main(new String[] {args[0]});
  }
}
