"""The one row of SYSIBM.MetaData(), from which Derby's client answers what the server can do."""

import sqlite3

from overlayd.espresso import settings
from overlayd.espresso.drda.calls import columns
from overlayd.espresso.drda.statements import MAX_COLUMNS, MAX_STATEMENTS
from overlayd.espresso.results import ResultSet
from overlayd.espresso.sql.text import MAX_STATEMENT_LENGTH, MAX_TABLE_MENTIONS

# JDBC's word for no limit, or for a limit on something that does not exist here.
_NO_LIMIT = 0
_MAX_NAME = 128
_READ_UNCOMMITTED, _READ_COMMITTED = 1, 2
_FORWARD_ONLY, _SCROLL_INSENSITIVE, _READ_ONLY = 1003, 1004, 1007
_TYPES = {bool: "BOOLEAN", int: "INT", str: "VARCHAR"}


def capabilities(connections: int) -> ResultSet:
    answers = _answers(connections)
    shape = " ".join(f"{name}:{_TYPES[type(value)]}" for name, value in answers.items())
    return ResultSet(columns(shape), tuple([value] for value in answers.values()))


def _answers(connections: int) -> dict[str, bool | int | str]:
    """By the name of DatabaseMetaData's method. The client reads them by position."""
    return {
        "allProceduresAreCallable": True,
        "allTablesAreSelectable": True,
        "nullsAreSortedHigh": True,
        "nullsAreSortedLow": False,
        "nullsAreSortedAtStart": False,
        "nullsAreSortedAtEnd": False,
        "usesLocalFiles": True,
        "usesLocalFilePerTable": False,
        "storesUpperCaseIdentifiers": True,
        "storesLowerCaseIdentifiers": False,
        "storesMixedCaseIdentifiers": False,
        "storesUpperCaseQuotedIdentifiers": True,
        "storesLowerCaseQuotedIdentifiers": False,
        "storesMixedCaseQuotedIdentifiers": False,
        "getSQLKeywords": "LIMIT,OFFSET",
        # Those that work in JDBC's {fn ...} escape, with the meaning that JDBC gives them.
        "getNumericFunctions": "ABS,CEILING,EXP,FLOOR,MOD,ROUND,SQRT",
        "getStringFunctions": "LCASE,LOCATE,LTRIM,REPLACE,RTRIM,SUBSTRING,UCASE",
        "getSystemFunctions": "IFNULL",
        "getTimeDateFunctions": "",
        "getSearchStringEscape": "\\",
        "getExtraNameCharacters": "",
        "supportsAlterTableWithAddColumn": False,
        "supportsAlterTableWithDropColumn": False,
        "supportsConvert": False,
        "supportsConvertType": "",
        "supportsDifferentTableCorrelationNames": False,
        "supportsExpressionsInOrderBy": True,
        "supportsOrderByUnrelated": True,
        "supportsGroupBy": True,
        "supportsGroupByUnrelated": True,
        "supportsGroupByBeyondSelect": True,
        "supportsMultipleResultSets": False,
        "supportsMultipleTransactions": True,
        "supportsCoreSQLGrammar": False,
        "supportsExtendedSQLGrammar": False,
        "supportsANSI92IntermediateSQL": False,
        "supportsANSI92FullSQL": False,
        "supportsIntegrityEnhancementFacility": False,
        "supportsOuterJoins": True,
        "supportsFullOuterJoins": sqlite3.sqlite_version_info >= (3, 39),
        "supportsLimitedOuterJoins": True,
        "getSchemaTerm": "SCHEMA",
        "getProcedureTerm": "PROCEDURE",
        "getCatalogTerm": "CATALOG",
        "isCatalogAtStart": False,
        "getCatalogSeparator": "",
        "supportsSchemasInDataManipulation": True,
        "supportsSchemasInProcedureCalls": False,
        "supportsSchemasInTableDefinitions": False,
        "supportsSchemasInIndexDefinitions": False,
        "supportsSchemasInPrivilegeDefinitions": False,
        "supportsCatalogsInDataManipulation": False,
        "supportsCatalogsInProcedureCalls": False,
        "supportsCatalogsInTableDefinitions": False,
        "supportsCatalogsInIndexDefinitions": False,
        "supportsCatalogsInPrivilegeDefinitions": False,
        "supportsPositionedDelete": False,
        "supportsPositionedUpdate": False,
        "supportsSelectForUpdate": False,
        "supportsStoredProcedures": False,
        "supportsSubqueriesInComparisons": True,
        "supportsUnion": True,
        "supportsUnionAll": True,
        "supportsOpenCursorsAcrossCommit": True,
        "supportsOpenCursorsAcrossRollback": False,
        "supportsOpenStatementsAcrossCommit": True,
        "supportsOpenStatementsAcrossRollback": True,
        "getMaxBinaryLiteralLength": _NO_LIMIT,
        "getMaxCharLiteralLength": _NO_LIMIT,
        "getMaxColumnNameLength": _MAX_NAME,
        "getMaxColumnsInGroupBy": _NO_LIMIT,
        "getMaxColumnsInIndex": _NO_LIMIT,
        "getMaxColumnsInOrderBy": _NO_LIMIT,
        "getMaxColumnsInSelect": MAX_COLUMNS,
        "getMaxColumnsInTable": settings.MAX_COLUMNS,
        "getMaxConnections": connections,
        "getMaxCursorNameLength": _NO_LIMIT,
        "getMaxIndexLength": _NO_LIMIT,
        "getMaxSchemaNameLength": _NO_LIMIT,
        "getMaxProcedureNameLength": _NO_LIMIT,
        "getMaxCatalogNameLength": _NO_LIMIT,
        "getMaxRowSize": _NO_LIMIT,
        "doesMaxRowSizeIncludeBlobs": False,
        "getMaxStatementLength": MAX_STATEMENT_LENGTH,
        "getMaxStatements": MAX_STATEMENTS,
        "getMaxTableNameLength": _MAX_NAME,
        "getMaxTablesInSelect": MAX_TABLE_MENTIONS,
        "getMaxUserNameLength": _NO_LIMIT,
        "getDefaultTransactionIsolation": _READ_COMMITTED,
        "supportsTransactions": True,
        # Any level may be set, but a file can change between two statements.
        "supportsTransactionIsolationLevel": f"{_READ_UNCOMMITTED},{_READ_COMMITTED}",
        "supportsDataDefinitionAndDataManipulationTransactions": False,
        "supportsDataManipulationTransactionsOnly": True,
        "dataDefinitionCausesTransactionCommit": False,
        "dataDefinitionIgnoredInTransactions": False,
        "supportsResultSetType": f"{_FORWARD_ONLY},{_SCROLL_INSENSITIVE}",
        "supportsResultSetConcurrency": (
            f"{_FORWARD_ONLY},{_READ_ONLY};{_SCROLL_INSENSITIVE},{_READ_ONLY}"
        ),
        # Each of these lists the types of result set for which it holds.
        "ownUpdatesAreVisible": "",
        "ownDeletesAreVisible": "",
        "ownInsertsAreVisible": "",
        "othersUpdatesAreVisible": "",
        "othersDeletesAreVisible": "",
        "othersInsertsAreVisible": "",
        "updatesAreDetected": "",
        "deletesAreDetected": "",
        "insertsAreDetected": "",
        "supportsBatchUpdates": False,
    }
