import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import net.spy.memcached.CASResponse;
import net.spy.memcached.MemcachedClient;

/** spymemcached's usual work, before and after a reload. Usage: Work.java HOST PORT */
public final class Work {
  private static void check(boolean holds, String what) {
    if (!holds) {
      throw new AssertionError(what);
    }
  }

  private static void work(MemcachedClient client, Map<String, Object> many, int round)
      throws Exception {
    List<String> keys = new ArrayList<>(many.keySet());
    keys.add("absent");
    check(client.getBulk(keys).equals(many), "getBulk");
    check(client.incr("counter", 5, 5) == 3 * round + 2, "incr");
    check(client.decr("counter", 2) == 3 * round, "decr");
    byte[] large = new byte[700_000];
    new Random(round).nextBytes(large);
    check(client.set("large", 0, large).get(), "a large set");
    check(Arrays.equals((byte[]) client.get("large"), large), "a large get");
    client.set("a", 0, "old").get();
    long token = client.gets("a").getCas();
    check(client.cas("a", token, "new") == CASResponse.OK, "cas");
    check(client.cas("a", token, "newer") == CASResponse.EXISTS, "cas again");
    Map<String, String> stats = client.getStats().values().iterator().next();
    check(Integer.parseInt(stats.get("curr_items")) > 0, "stats");
  }

  /** Works, waits for the key "reloaded", and works again. */
  public static void main(String[] arguments) throws Exception {
    MemcachedClient client =
        new MemcachedClient(new InetSocketAddress(arguments[0], Integer.parseInt(arguments[1])));
    try {
      Map<String, Object> many = new HashMap<>();
      for (int i = 0; i < 200; i++) {
        many.put("many" + i, i);
        client.set("many" + i, 0, i);
      }
      work(client, many, 1);
      client.set("ready", 0, "1");
      while (client.get("reloaded") == null) {
        Thread.sleep(10);
      }
      work(client, many, 2);
    } finally {
      client.shutdown();
    }
  }
}
