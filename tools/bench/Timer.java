import java.io.BufferedReader;
import java.io.BufferedWriter;
import java.io.InputStreamReader;
import java.io.OutputStreamWriter;
import java.io.Writer;
import java.nio.charset.StandardCharsets;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * Times statements through JDBC, in one JVM that stays warm and keeps its connections.
 *
 * <p>For each line "URL tab STATEMENT" it writes a line "NANOSECONDS tab VALUE tab VALUE ...", with
 * the values row after row, or "error tab REASON".
 */
public class Timer {
    private final Map<String, Connection> connections = new HashMap<>();

    public static void main(String[] arguments) throws Exception {
        Class.forName("org.apache.derby.jdbc.ClientDriver");
        Timer timer = new Timer();
        var in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        Writer out = new BufferedWriter(new OutputStreamWriter(System.out, StandardCharsets.UTF_8));
        for (String line; (line = in.readLine()) != null; ) {
            String[] request = line.split("\t", 2);
            try {
                timer.time(request[0], request[1], out);
            } catch (SQLException error) {
                timer.connections.remove(request[0]);
                out.write("error\t" + error.toString().replaceAll("\\s+", " "));
            }
            out.write('\n');
            out.flush();
        }
    }

    private void time(String url, String sql, Writer out) throws Exception {
        if (!connections.containsKey(url)) {
            connections.put(url, DriverManager.getConnection(url));
        }
        List<String> values = new ArrayList<>();
        long elapsed;
        try (Statement statement = connections.get(url).createStatement()) {
            long start = System.nanoTime();
            ResultSet rows = statement.executeQuery(sql);
            int columns = rows.getMetaData().getColumnCount();
            while (rows.next()) {
                for (int column = 1; column <= columns; column++) {
                    values.add(rows.getString(column));
                }
            }
            elapsed = System.nanoTime() - start;
        }
        out.write(Long.toString(elapsed));
        for (String value : values) {
            out.write('\t');
            out.write(String.valueOf(value).replace('\n', ' '));
        }
    }
}
