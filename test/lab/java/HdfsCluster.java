import java.io.File;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.MiniDFSCluster;

/** A namenode and a datanode on loopback. Arguments: a folder, the RPC port and the HTTP port. */
public class HdfsCluster {
  public static void main(String[] args) throws Exception {
    var settings = new Configuration();
    settings.set("dfs.replication", "1");
    settings.set("fs.permissions.umask-mode", "000");
    var cluster =
        new MiniDFSCluster.Builder(settings, new File(args[0]))
            .nameNodePort(Integer.parseInt(args[1]))
            .nameNodeHttpPort(Integer.parseInt(args[2]))
            .build();
    cluster.waitActive();
    var lake = new Path("/lake");
    cluster.getFileSystem().mkdirs(lake, new FsPermission("777"));
    System.out.println("HDFS is ready");
    Thread.currentThread().join();
  }
}
