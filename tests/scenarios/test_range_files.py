"""The text of --ranges, as people save it."""

import json

from harness import KIB, assert_same, seeded

DATA = seeded(16 * KIB)
# What every spelling below asks for.
EXPECTED = DATA[4096:12288] + DATA[:1024]
CLEAN = "4096 0 8192\n0 8192 1024\n"

SPELLINGS = [
    CLEAN.encode(),
    CLEAN.rstrip().replace("\n", "\r\n").encode("utf-8-sig"),
    CLEAN.replace(" ", "\t").encode("utf-16"),
    b"########\n# layout\n\n  4k   0  8KiB  # root\n0x0 0x2000 1 k\n\n",
    b"src_offset,dst_offset,length\n4096, 0, 8 KiB\n,,\n0,8192,1024,\n",
    b'sep=;\n"Source offset";"Destination offset";"Length (bytes)"\n"4096";0;8192\n0;8192;1024',
    b'Plan for 2026\n,length,note,dst,src\n0,8192,"a, #1",0,4096\n1,1024,,8192,0\n',
    b"Source offset  Destination offset  Length\n" + CLEAN.encode(),
    b"src\tdst\tlength\tnote\n4096\t0\t8192\t\t\n0\t\t8192\t1024\tboot\n",
    b"4096.0|0.0|8192.0\n0|8192|1024\n",
    # As spreadsheets write them.
    b"name\tsrc_offset\tdst_offset\tlength\tnote\ndisk 0\t4096\t0\t8192\t\n\t0\t8192\t1024\t7\n",
    b"name\tsrc\tdst\tlength\tnote\ndisk 0\t4096\t0\t8192\na;1;2;3\t0\t8192\t1024\ta, b\n",
    b"\tsrc\tdst\tlength\tnote\n0\t4096\t0\t8192\n1\t0\t8192\t1024\t\n",
    b"name,src,dst,length,\na;1;2;3;,4096,0,8192,root\ndisk #2,0,8192,1024,\n",
    b'name\tsrc\tdst\tlength\n3.5" a\t4096\t0\t8192\n2.5" b\t0\t8192\t1024\n',
    b'#,src,dst,length\n"#1",4096,0,8192\n"# a, b",,,\n# 7,0,0,512\n2,0,8192,1024\n',
    b'part #;src;dst;"length\n(bytes)"\n"the ""root""\npart";4096;0;8192\n2;0;8192;1024\n',
    # As people type them.
    b"name\t\tsrc\tdst\tlength\tend\nbootloader\t4096\t0\t8192\t8192\nb\t\t0\t8192\t1024\t9216\n",
    b"src\t\tdst\tlength\n4096\t0\t\t8192\n\t0 8192\t1024\t# boot, 2\n",
    b"dst_offset\tid\tsrc\t\tlength\n0\t\t7\t0x00001000\t8192\n8192\t\t8\t0\t\t1024\n",
    b"src,\tdst,\tlength\n4096,\t0,\t8192 # a, b\n0 8192 1024\n",
    b"#src\tdst\tlength\n4096,0,8192\n#1 0 512\n0\t\t8192\t1024\n",
    b'name src dst length note\nroot 4096\t0 8192\t"a\nboot,0,8192,1024\n',
]

FAULTS = [
    ("", "ranges.txt: there are no ranges"),
    ("src,dst,length\n", "ranges.txt: there are no ranges"),
    ("0 0 512\n\n512 512\n", "ranges.txt:3: expected 3 columns"),
    ("0 0 512 512\n", "ranges.txt:1: expected 3 columns"),
    ("0,0,1,024\n", "ranges.txt:1: expected 3 columns"),
    ("0;0;4.000\n", "ranges.txt:1: \"4.000\" is ambiguous"),
    ("0,0,512\n#N/A,512,512\n", "ranges.txt:2: a cell holds a spreadsheet's error"),
    ("#DIV/0!\t0\t512\n0\t512\t512\n", "ranges.txt:1: a cell holds"),
    ("0,0,1.05E+06\n", "ranges.txt:1: \"1.05E+06\" may have been rounded"),
    ("id\tsrc\tdst\tlength\ndisk 0\t512\t1024\t\n", "ranges.txt:2: a cell may be empty"),
    ("id\tsrc\tdst\tlength\ndisk 0\t512\t1024\n", "ranges.txt:2: expected 4 columns"),
    ("id\t\tsrc\tdst\tlength\tend\tnote\na\t0\t512\t1024\t1536\t\tb\n", ":2: the blanks in this"),
    ("id,src,dst,length\n#1,0,0,512\n2,512,512,512\n", 'ranges.txt:2: "#1" may begin a row'),
    ("a;id;src;dst;length\n;#1;0;0;512\n", 'ranges.txt:2: "#1" may begin a row'),
    ("id src dst length\n#1 0 0 512\n", 'ranges.txt:2: "#1" may begin a row'),
    ('src,dst,length,note\n0,0,512,"\n512,512,512,"\n', "ranges.txt:3: this looks like a range"),
    ('src,dst,length,note\n0,0,512,"a\nb"\n0,0\n', "ranges.txt:4: expected 4 columns"),
    ("src end name dst length id\n0 512 boot 0 512 7\n", "ranges.txt:2: a cell may be empty"),
    ("id,src,dst,length\na,0,0,512\nb,1k,2k,512\nTotal,1k,2k,1k\n", ":4: this row is a total"),
    ("src,dst,length,\n0,0,1,024\n", "ranges.txt:2: expected 3 columns"),
    ("0\t0\t1,024\n", 'ranges.txt:1: "1,024" is not a size: a comma'),
    ("src\tdst\tlength\tend\n0\t\t512\t1024\n", "ranges.txt:2: a cell may be empty"),
    ("src  dst  length  end\n0         512     1024\n", "ranges.txt:2: a cell may be empty"),
    ("0,,512\n", "ranges.txt:1:"),
    ("0 0 512\n-512 512 512\n", "ranges.txt:2:"),
    ("0 0 0\n", "ranges.txt:1: the length is 0"),
    ("0 0 512\nO 512 512\n", "ranges.txt:2:"),
    ("O 0 512\n512 512 512\n", "ranges.txt:1: this is neither"),
    ("src_lba,dst_lba,blocks\n0,0,8\n", "ranges.txt:1: this is neither"),
    ("src,dst,length (KiB)\n0,0,8\n", "ranges.txt:1: this is neither"),
]


def test_every_spelling_copies_the_same_bytes(daemon, tmp_path):
    source, ranges = tmp_path / "source", tmp_path / "ranges.txt"
    source.write_bytes(DATA)
    for number, spelling in enumerate(SPELLINGS):
        ranges.write_bytes(spelling)
        assert not daemon.ctl("copy", source, tmp_path / str(number), "--ranges", ranges).stderr
        assert_same((tmp_path / str(number)).read_bytes(), EXPECTED, repr(spelling))
    daemon.ctl("copy", source, tmp_path / "piped", "--ranges", "-", input=CLEAN)
    assert_same((tmp_path / "piped").read_bytes(), EXPECTED)


def test_a_comment_that_may_be_more_gets_a_warning(daemon, tmp_path):
    source, ranges = tmp_path / "source", tmp_path / "ranges.txt"
    source.write_bytes(DATA)
    for number, (text, line) in enumerate([
        ("src,dst,length\n#1,0,512\n4096,0,8192\n0,8192,1024\n", 2),
        ("id,src,dst,length\na,4096,0,8192\n#b,0,0,512\nc,0,8192,1024\n", 3),
        ("# length src dst\n" + CLEAN, 1),
    ]):
        ranges.write_text(text)
        result = daemon.ctl("copy", source, tmp_path / str(number), "--ranges", ranges, "--json")
        [warning] = json.loads(result.stdout)["warnings"]
        assert warning["name"] == "range-list-comment" and f"txt:{line}: " in warning["message"]
        assert result.stderr == f"reachctl: warning: {warning['message']}\n"
        assert_same((tmp_path / str(number)).read_bytes(), EXPECTED, text)


def test_a_fault_is_reported_with_its_line(daemon, tmp_path):
    ranges = tmp_path / "ranges.txt"
    assert "ranges.txt" in daemon.refusal("nsid:1", "nsid:2", ranges=ranges)
    for text, message in FAULTS:
        ranges.write_text(text)
        assert message in daemon.refusal("nsid:1", "nsid:2", ranges=ranges), text
