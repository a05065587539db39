import java.sql.DriverManager;
import org.apache.hadoop.hive.metastore.HiveMetaStore;

/** A Hive Metastore on in-memory Derby. Arguments: the port. Its settings are system properties. */
public class HiveServer {
  /** The jars hold no schema, and the server creates none for its locks. */
  private static final String[] LOCK_TABLES = {
    "CREATE TABLE TXNS (TXN_ID bigint PRIMARY KEY, TXN_STATE char(1), TXN_STARTED bigint,"
        + " TXN_LAST_HEARTBEAT bigint, TXN_USER varchar(128), TXN_HOST varchar(128), TXN_TYPE int)",
    "CREATE TABLE TXN_LOCK_TBL (TXN_LOCK bigint)",
    "INSERT INTO TXN_LOCK_TBL VALUES (1)",
    "CREATE TABLE NEXT_LOCK_ID (NL_NEXT bigint)",
    "INSERT INTO NEXT_LOCK_ID VALUES (1)",
    "CREATE TABLE AUX_TABLE (MT_KEY1 varchar(128), MT_KEY2 bigint, MT_COMMENT varchar(255),"
        + " PRIMARY KEY (MT_KEY1, MT_KEY2))",
    "CREATE TABLE HIVE_LOCKS (HL_LOCK_EXT_ID bigint, HL_LOCK_INT_ID bigint, HL_TXNID bigint,"
        + " HL_DB varchar(128), HL_TABLE varchar(256), HL_PARTITION varchar(767),"
        + " HL_LOCK_STATE char(1), HL_LOCK_TYPE char(1), HL_LAST_HEARTBEAT bigint,"
        + " HL_ACQUIRED_AT bigint, HL_USER varchar(128), HL_HOST varchar(128),"
        + " HL_HEARTBEAT_COUNT int, HL_AGENT_INFO varchar(128), HL_BLOCKEDBY_EXT_ID bigint,"
        + " HL_BLOCKEDBY_INT_ID bigint, PRIMARY KEY (HL_LOCK_EXT_ID, HL_LOCK_INT_ID))"
  };

  public static void main(String[] args) throws Throwable {
    String url = System.getProperty("javax.jdo.option.ConnectionURL");
    try (var connection = DriverManager.getConnection(url, "APP", "mine")) {
      for (String statement : LOCK_TABLES) connection.createStatement().execute(statement);
    }
    HiveMetaStore.main(new String[] {"-p", args[0]});
  }
}
