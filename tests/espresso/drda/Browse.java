import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.sql.*;
import java.util.*;

/**
 * Browses the database at a URL, and prints one JSON object: what each call gave.
 *
 * It calls every method of DatabaseMetaData by reflection, and then each further argument: SQL to
 * run first ("!CREATE ..."), a method with its arguments ("getTables|null|APP|%|TABLE,VIEW"), or a
 * query with its row limit and its kind of cursor ("query|7|forward|SELECT ...").
 */
public class Browse {
    public static void main(String[] arguments) throws Exception {
        var found = new TreeMap<String, Object>();
        var calls = List.of(arguments).subList(1, arguments.length);
        try (var c = DriverManager.getConnection(arguments[0])) {
            for (var call : calls) if (call.startsWith("!")) c.createStatement().execute(call.substring(1));
            for (var call : calls) if (call.startsWith("query|")) found.put(call, query(c, call.split("\\|", 4)));
            for (var method : DatabaseMetaData.class.getDeclaredMethods()) {
                var values = new ArrayList<Object>();
                for (var type : method.getParameterTypes()) {
                    values.add(type == String.class ? "%" : type == int.class ? (Object) 1 : type == boolean.class ? true : null);
                }
                found.put(method.getName() + "/" + values.size(), outcome(c, method, values));
                for (var call : calls) {
                    var words = call.split("\\|", -1);
                    if (!words[0].equals(method.getName()) || words.length != values.size() + 1) continue;
                    for (int at = 1; at < words.length; at++) values.set(at - 1, read(words[at], method.getParameterTypes()[at - 1]));
                    found.put(call, outcome(c, method, values));
                }
            }
        }
        System.out.println(json(found));
    }

    /** The cursor "last" scrolls, and starts at the last row. */
    static Object query(Connection c, String[] words) throws Exception {
        int type = words[2].equals("forward") ? ResultSet.TYPE_FORWARD_ONLY : ResultSet.TYPE_SCROLL_INSENSITIVE;
        List<Object> columns = new ArrayList<>(), firsts = new ArrayList<>();
        try (var s = c.createStatement(type, ResultSet.CONCUR_READ_ONLY)) {
            s.setMaxRows(Integer.parseInt(words[1]));
            var r = s.executeQuery(words[3]);
            var m = r.getMetaData();
            for (int at = 1; at <= m.getColumnCount(); at++) {
                columns.add(List.of(m.getColumnLabel(at), m.getColumnType(at), m.getColumnTypeName(at), m.getPrecision(at)));
            }
            if (words[2].equals("last") && r.last()) firsts.add(r.getObject(1));
            while (r.next()) firsts.add(r.getObject(1));
            return Map.of("shape", columns, "firsts", firsts);
        } catch (SQLException e) {
            return Map.of("firsts", firsts, "error", e.getSQLState() + " " + e.getMessage());
        }
    }

    static Object read(String word, Class<?> type) {
        if (word.equals("null")) return null;
        if (type == int.class) return Integer.valueOf(word);
        if (type == boolean.class) return Boolean.valueOf(word);
        return type == String[].class ? word.split(",") : word;
    }

    static Object outcome(Connection c, Method method, List<Object> values) throws Exception {
        Object value;
        try {
            value = method.invoke(c.getMetaData(), values.toArray());
        } catch (InvocationTargetException e) {
            return Map.of("threw", e.getCause().toString());
        }
        if (value instanceof Connection) value = value == c;
        if (!(value instanceof ResultSet r)) return Collections.singletonMap("value", value);
        var m = r.getMetaData();
        List<Object> columns = new ArrayList<>(), rows = new ArrayList<>();
        for (int at = 1; at <= m.getColumnCount(); at++) columns.add(List.of(m.getColumnLabel(at), m.getColumnTypeName(at)));
        var warning = String.valueOf(r.getWarnings());
        while (r.next()) {
            var row = new HashMap<String, Object>();
            for (int at = 1; at <= columns.size(); at++) row.put(m.getColumnLabel(at), r.getObject(at));
            rows.add(row);
        }
        r.close();
        return Map.of("columns", columns, "rows", rows, "warning", warning);
    }

    static String json(Object value) {
        if (value == null || value instanceof Number || value instanceof Boolean) return String.valueOf(value);
        if (value instanceof List<?> list) return list.stream().map(Browse::json).toList().toString();
        if (value instanceof Map<?, ?> map) {
            return "{" + String.join(",", map.entrySet().stream().map(e -> json(e.getKey()) + ":" + json(e.getValue())).toList()) + "}";
        }
        var text = new StringBuilder();
        value.toString().chars().forEach(c -> text.append(String.format("\\u%04x", c)));
        return '"' + text.toString() + '"';
    }
}
