import java.io.StringReader;
import java.lang.reflect.InvocationTargetException;
import java.math.BigDecimal;
import java.sql.*;
import java.util.*;
import org.apache.derby.jdbc.ClientConnectionPoolDataSource;

/** Runs each public check on a connection of its own, and prints "NAME ok" or what went wrong. */
public class Checks {
    static final String USER = "gaiandb", PASSWORD = "s3cret";
    static final String MIXED = "SELECT * FROM MIXED", COUNTING = "SELECT ? FROM COUNTING";
    static String url, lenientUrl;

    public static void main(String[] arguments) throws Exception {
        url = arguments[0];
        lenientUrl = arguments[1];
        DriverManager.setLoginTimeout(60);
        for (var check : Checks.class.getMethods()) {
            if (!Arrays.equals(check.getParameterTypes(), new Class<?>[] {Connection.class})) continue;
            try (var c = DriverManager.getConnection(url + ";create=false", USER, PASSWORD)) {
                check.invoke(null, c);
                same(3, count(c.createStatement().executeQuery(MIXED)));
                System.out.println(check.getName() + " ok");
            } catch (InvocationTargetException e) {
                System.out.println(check.getName() + " " + e.getCause());
                if (e.getCause() instanceof SQLException chain) chain.forEach(System.err::println);
                e.getCause().printStackTrace();
            }
        }
    }

    public static void values_and_nulls_arrive_unchanged(Connection c) throws Exception {
        var r = c.createStatement().executeQuery(MIXED);
        r.next();
        same("Zo\u00eb \u7cd6\u5c3f\u75c5 \ud83d\ude00", r.getString("name"));
        same(Long.MIN_VALUE, r.getObject(2));
        same(0.1, r.getObject(3));
        r.next();
        for (int at = 1; at <= 3; at++) same(null, r.getObject(at));
        r.next();
        same(List.of("", 7, "7", -1e300), List.of(r.getString(1), r.getInt(2), r.getString(2), r.getDouble(3)));
        same(false, r.next());
    }

    public static void columns_and_parameters_are_described(Connection c) throws Exception {
        var p = c.prepareStatement(COUNTING);
        var m = p.getMetaData();
        var seen = new ArrayList<String>();
        for (int at = 1; at <= m.getColumnCount(); at++) {
            seen.add(m.getColumnName(at) + " " + m.getColumnLabel(at) + " " + m.getColumnTypeName(at));
        }
        same(List.of("NAME NAME VARCHAR", "N N BIGINT", "SCORE SCORE DOUBLE"), seen);
        same("", m.getTableName(1));
        same(1, p.getParameterMetaData().getParameterCount());
        same(ParameterMetaData.parameterModeIn, p.getParameterMetaData().getParameterMode(1));
        same("Apache Derby", c.getMetaData().getDatabaseProductName());
    }

    public static void parameters_keep_their_types(Connection c) throws Exception {
        String big = "\u00e9\u7cd6".repeat(12_000), medium = "\u7cd6".repeat(10_000);
        Object[][] cases = {
            {"it's \ud83d\ude00", "str it's \ud83d\ude00"}, {"", "str "}, {big, "str " + big},
            {medium, "str " + medium}, {medium, "str " + medium}, {-5, "int -5"}, {(short) 6, "int 6"},
            {1L << 40, "int 1099511627776"}, {2.5, "float 2.5"}, {0.25f, "float 0.25"}, {true, "int 1"},
            {new BigDecimal("-12.50"), "float -12.5"}, {new BigDecimal("1200"), "int 1200"},
            {java.sql.Date.valueOf("2024-01-31"), "str 2024-01-31"}, {Time.valueOf("09:30:00"), "str 09:30:00"},
            {Timestamp.valueOf("2024-01-31 09:30:00"), "str 2024-01-31 09:30:00"},
            {Timestamp.valueOf("2024-01-31 09:30:00.25"), "str 2024-01-31 09:30:00.25"},
        };
        var p = c.prepareStatement("SELECT " + "?,".repeat(cases.length + 2) + "? FROM ECHO");
        var expected = new ArrayList<Object>();
        for (var pair : cases) {
            expected.add(pair[1]);
            p.setObject(expected.size(), pair[0]);
        }
        p.setNull(cases.length + 1, Types.VARCHAR);
        p.setNull(cases.length + 2, Types.INTEGER);
        p.setCharacterStream(cases.length + 3, new StringReader("read \u00e9"));
        expected.addAll(List.of("NoneType None", "NoneType None", "str read \u00e9"));
        var r = p.executeQuery();
        for (var value : expected) {
            r.next();
            same(value, r.getString(1) + " " + r.getString(2));
        }
    }

    public static void wide_rows_and_long_statements_fit(Connection c) throws Exception {
        var r = c.createStatement().executeQuery("SELECT " + " ".repeat(100_000) + "* FROM WIDE");
        r.next();
        for (int at = 0; at < 1000; at++) same(at, r.getInt("COLUMN_NUMBER_" + at));
        var p = c.prepareStatement("SELECT " + "?,".repeat(999) + "? FROM ECHO");
        for (int at = 1; at <= 1000; at++) p.setInt(at, at);
        r = p.executeQuery();
        for (int at = 1; at <= 1000; at++) same(at, r.next() ? r.getInt(2) : null);
    }

    public static void long_values_span_blocks(Connection c) throws Exception {
        var r = c.createStatement().executeQuery("SELECT * FROM LONG");
        int rows = 0;
        for (; r.next(); rows++) same("x".repeat(r.getInt(2)), r.getString(1));
        same(27, rows);
        fails("22001", "NAME has 65,536 bytes", () -> c.createStatement().executeQuery("SELECT * FROM TOOLONG"));
    }

    public static void a_statement_runs_again_with_results_of_any_size(Connection c) throws Exception {
        var p = c.prepareStatement(COUNTING);
        for (int size : new int[] {0, 1, 250_000, 0, 2}) {
            p.setInt(1, size);
            var r = p.executeQuery();
            for (int at = 1; at <= size; at++) nextIs(r, at);
            same(false, r.next());
        }
    }

    public static void open_result_sets_do_not_mix(Connection c) throws Exception {
        var open = List.of(counting(c, 9000), counting(c, 9000), counting(c, 9000));
        for (int at = 1; at <= 9000; at++) {
            for (var r : open) nextIs(r, at);
            if (at % 2000 == 0) same(3, count(c.createStatement().executeQuery(MIXED)));
        }
    }

    public static void closing_early_and_row_limits_work(Connection c) throws Exception {
        var p = c.prepareStatement(COUNTING);
        p.setInt(1, 9000);
        nextIs(p.executeQuery(), 1);
        p.executeQuery().close();
        p.setFetchSize(7);
        same(9000, count(p.executeQuery()));
        p.setMaxRows(5000);
        same(5000, count(p.executeQuery()));
    }

    public static void result_sets_scroll(Connection c) throws Exception {
        var p = c.prepareStatement(COUNTING, ResultSet.TYPE_SCROLL_INSENSITIVE, ResultSet.CONCUR_READ_ONLY);
        var random = new Random(1);
        for (int size : new int[] {0, 1, 64, 128, 9000}) {
            p.setInt(1, size);
            p.setFetchSize(size == 9000 ? 5000 : 0);
            var r = p.executeQuery();
            same(ResultSet.TYPE_SCROLL_INSENSITIVE, r.getType());
            for (int at = 1; at <= size; at++) nextIs(r, at);
            same(false, r.next());
            for (int at = size; at >= 1; at--) same(at, r.previous() ? r.getInt(2) : null);
            same(size > 0, r.last());
            same(size, r.getRow());
            for (int jump = 0; size > 1 && jump < 20; jump++) {
                int to = 1 + random.nextInt(size), then = 1 + random.nextInt(size);
                same(to, r.absolute(jump % 2 == 0 ? to : to - size - 1) ? r.getInt(2) : null);
                same(then, r.relative(then - to) ? r.getInt(2) : null);
            }
            r.beforeFirst();
            same(size, count(r));
            r = p.executeQuery();
            same(size, r.last() ? r.getInt(2) : 0);
        }
    }

    public static void the_cursors_that_are_announced_are_read_only(Connection c) throws Exception {
        var m = c.getMetaData();
        for (int type : new int[] {ResultSet.TYPE_FORWARD_ONLY, ResultSet.TYPE_SCROLL_INSENSITIVE}) {
            same(true, m.supportsResultSetType(type));
            same(true, m.supportsResultSetConcurrency(type, ResultSet.CONCUR_READ_ONLY));
            same(false, m.supportsResultSetConcurrency(type, ResultSet.CONCUR_UPDATABLE));
        }
        same(false, m.supportsResultSetType(ResultSet.TYPE_SCROLL_SENSITIVE));
        same(c.getTransactionIsolation(), m.getDefaultTransactionIsolation());
        same(4096, m.getMaxStatements());
    }

    public static void transactions_and_isolation_are_accepted(Connection c) throws Exception {
        same(Connection.TRANSACTION_READ_COMMITTED, c.getTransactionIsolation());
        for (int level : new int[] {8, 1, 4, 2}) {
            c.setTransactionIsolation(level);
            same(level, c.getTransactionIsolation());
        }
        same("GAIANDB", c.getSchema());
        c.setReadOnly(true);
        c.setAutoCommit(false);
        var held = counting(c, 9000);
        c.commit();
        same(9000, count(held));
        c.setHoldability(ResultSet.CLOSE_CURSORS_AT_COMMIT);
        same(0, count(c.getMetaData().getSuperTypes(null, null, "%")));
        same(3, count(c.getMetaData().getColumns(null, null, "MIXED", "%")));
        var dropped = counting(c, 9000);
        c.commit();
        same(true, dropped.isClosed());
        counting(c, 9000);
        c.rollback();
        c.setAutoCommit(true);
        same(true, c.isValid(60) && c.isValid(0));
    }

    public static void anything_else_is_a_readable_error(Connection c) throws Exception {
        var s = c.createStatement();
        fails("42X05", "There is no table \u7cd6.", () -> s.executeQuery("SELECT * FROM \u7cd6"));
        fails("42X05", "There is no table a   b.", () -> c.prepareStatement("SELECT ? FROM a\024\024\024b"));
        fails("0A000", "DELETE is not supported", () -> s.executeUpdate("DELETE FROM MIXED"));
        fails("0A000", "CREATE is not supported", () -> s.execute("create table t (a int)"));
        fails("0A000", "CALL listlts is not", () -> s.execute("call listlts()"));
        fails("0A000", "CALL p is not", () -> c.prepareCall("{call p(?)}"));
        fails("0A000", "CALL SYSIBM.SQLTABLES is not", () -> s.execute("CALL SYSIBM.SQLTABLES('a')"));
        fails("22001", "1,000 characters", () -> c.getMetaData().getTables(null, null, "%".repeat(1001), null));
        fails("OV002", "The catalog is loading.", () -> s.executeQuery("SELECT * FROM DOWN"));
        s.addBatch("DROP TABLE MIXED");
        fails("XJ208", "batch", s::executeBatch);
        same(3, count(s.executeQuery(MIXED)));
    }

    public static void a_query_timeout_ends_the_query(Connection c) throws Exception {
        var p = c.prepareStatement("SELECT * FROM SLOW");
        p.setQueryTimeout(1);
        for (int run = 0; run < 2; run++) fails("XCL52", "timeout of 1 s", p::executeQuery);
    }

    public static void a_partial_result_is_an_error_unless_allowed(Connection c) throws Exception {
        String partial = "SELECT * FROM PARTIAL", names = "rows from n1, n2 are missing";
        fails("OV001", names, () -> c.createStatement().executeQuery(partial));
        try (var lenient = DriverManager.getConnection(lenientUrl, USER, PASSWORD)) {
            var s = lenient.createStatement();
            same(1, count(s.executeQuery(partial)));
            fails("01OV1", names, () -> { throw s.getWarnings(); });
            s.executeQuery(MIXED);
            same(null, s.getWarnings());
        }
    }

    public static void too_many_statements_or_rows_are_an_error(Connection c) throws Exception {
        var open = new ArrayList<Statement>();
        fails("54000", "at most 4,096 statements", () -> {
            while (open.size() < 5000) open.add(c.prepareStatement(MIXED));
        });
        same(4096, open.size());
        for (var s : open.subList(0, 3)) s.close();
        var columns = c.getMetaData().getColumns(null, null, "MIXED", "%");
        var browsed = new ArrayList<ResultSet>(); // So that Java does not collect their statements.
        while (browsed.size() < 20) {
            browsed.add(c.getMetaData().getPrimaryKeys(null, null, "MIXED"));
            same(0, count(browsed.get(browsed.size() - 1)));
        }
        same(3, count(columns));
        for (var s : open) s.close();
        try (var small = DriverManager.getConnection(lenientUrl, USER, PASSWORD)) {
            var first = counting(small, 12_000);
            fails("54000", "Close other result sets", () -> counting(small, 12_000));
            first.close();
            for (int run = 0; run < 2; run++) same(12_000, count(counting(small, 12_000)));
        }
    }

    public static void only_the_right_account_and_database_connect(Connection c) throws Exception {
        fails("08004", "password invalid", () -> DriverManager.getConnection(url, USER, "s3cre"));
        fails("08004", "password invalid", () -> DriverManager.getConnection(url, "other", PASSWORD));
        fails("08004", "Password missing", () -> DriverManager.getConnection(url + ";user=" + USER));
        fails("08004", "not supported", () -> DriverManager.getConnection(url + ";securityMechanism=8", USER, PASSWORD));
        fails("08004", "not found", () -> DriverManager.getConnection(url + "2", USER, PASSWORD));
        DriverManager.getConnection(url, "GAIANDB", PASSWORD).close();
    }

    public static void a_pool_lends_its_connection_again(Connection c) throws Exception {
        var source = new ClientConnectionPoolDataSource();
        source.setServerName("127.0.0.1");
        source.setPortNumber(java.net.URI.create(url.substring(5)).getPort());
        source.setDatabaseName("gaiandb");
        var pooled = source.getPooledConnection(USER, PASSWORD);
        for (int loan = 0; loan < 3; loan++) {
            try (var lent = pooled.getConnection()) {
                same(9000, count(counting(lent, 9000)));
                same(Connection.TRANSACTION_READ_COMMITTED, lent.getTransactionIsolation());
                lent.setTransactionIsolation(Connection.TRANSACTION_SERIALIZABLE);
            }
        }
        pooled.close();
    }

    interface Action { void run() throws Exception; }

    static void fails(String state, String words, Action action) throws Exception {
        try {
            action.run();
        } catch (SQLException e) {
            String text = e.getMessage();
            if (state.equals(e.getSQLState()) && text.contains(words) && !text.contains("SQLERRMC")) return;
            throw new AssertionError(e.getSQLState() + " " + text, e);
        }
        throw new AssertionError("no error " + state);
    }

    static void same(Object expected, Object found) {
        if (!Objects.equals(expected, found)) throw new AssertionError(found + " is not " + expected);
    }

    static ResultSet counting(Connection c, int size) throws SQLException {
        var p = c.prepareStatement(COUNTING);
        p.setInt(1, size);
        return p.executeQuery();
    }

    static void nextIs(ResultSet r, int at) throws SQLException {
        same(true, r.next());
        same(List.of("https://pods.example/\u00e9/" + at, at, at / 2.0), List.of(r.getString(1), r.getInt(2), r.getDouble(3)));
    }

    static int count(ResultSet r) throws SQLException {
        int rows = 0;
        while (r.next()) rows++;
        return rows;
    }
}
