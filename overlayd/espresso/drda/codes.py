"""DRDA's code points, under the names that the standard and Derby's traces give them."""

from enum import IntEnum


class Code(IntEnum):
    # Commands
    EXCSAT = 0x1041  # exchange attributes
    ACCSEC = 0x106D  # choose a security mechanism
    SECCHK = 0x106E  # sign in
    ACCRDB = 0x2001  # open the database
    CLSQRY = 0x2005  # close a query
    CNTQRY = 0x2006  # fetch
    DSCSQLSTT = 0x2008  # describe
    EXCSQLIMM = 0x200A  # run an update
    EXCSQLSTT = 0x200B  # run a prepared update or call
    OPNQRY = 0x200C  # open a query
    PRPSQLSTT = 0x200D  # prepare
    RDBCMM = 0x200E  # commit
    RDBRLLBCK = 0x200F  # roll back
    EXCSQLSET = 0x2014  # set the query timeout

    # Replies
    ACCRDBRM = 0x2201
    CMDNSPRM = 0x1250
    ENDUOWRM = 0x220C
    OPNQFLRM = 0x2212
    OPNQRYRM = 0x2205
    RDBNFNRM = 0x2211
    RSLSETRM = 0x2219  # a call has result sets
    SECCHKRM = 0x1219
    ACCSECRD = 0x14AC
    EXCSATRD = 0x1443
    PBSD = 0xC000  # Derby's own: session state for the client to cache

    # Data
    EXTDTA = 0x146C
    FDODSC = 0x0010
    FDODTA = 0x147A
    QRYDSC = 0x241A
    QRYDTA = 0x241B
    SQLATTR = 0x2450
    SQLCARD = 0x2408
    SQLCINRD = 0x240B
    SQLDARD = 0x2411
    SQLDTA = 0x2412
    SQLDTARD = 0x2413
    SQLRSLRD = 0x240E
    SQLSTT = 0x2414

    # Managers
    AGENT = 0x1403
    RDB = 0x240F
    SECMGR = 0x1440
    SQLAM = 0x2407
    UNICODEMGR = 0x1C08

    # Fields
    CCSIDMBC = 0x119E
    CCSIDSBC = 0x119C
    CODPNT = 0x000C
    EXTNAM = 0x115E
    MGRLVLLS = 0x1404
    PASSWORD = 0x11A1
    PBSD_ISO = 0xC001
    PKGNAMCSN = 0x2113
    PKGSNLST = 0x2139
    PRDID = 0x112E
    QRYATTSCR = 0x2149
    QRYATTSNS = 0x2157
    QRYATTUPD = 0x2150
    QRYINSID = 0x215B
    QRYPRCTYP = 0x2102
    QRYROWNBR = 0x213D
    QRYROWSET = 0x2156
    QRYRTNDTA = 0x2155
    QRYSCRORN = 0x2152
    RDBNAM = 0x2110
    RTNSQLDA = 0x2116
    SECCHKCD = 0x11A4
    SECMEC = 0x11A2
    SQLCSRHLD = 0x211F
    SRVCLSNM = 0x1147
    SRVNAM = 0x116D
    SRVRLSLV = 0x115A
    SVRCOD = 0x1149
    TYPDEFNAM = 0x002F
    TYPDEFOVR = 0x0035
    TYPSQLDA = 0x2146
    UOWDSP = 0x2115
    USRID = 0x11A0

    # Values
    LMTBLKPRC = 0x2417  # many rows to a block


TRUE, FALSE = b"\xf1", b"\xf0"
INFO, ERROR, SEVERE = 0, 8, 16
UTF8 = 1208
