"""The text of --ranges, as people save it."""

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
    ("id\tsrc\tdst\tlength\tend\n\t0\t512\t1024\t1536\n", "ranges.txt:2: a cell may be empty"),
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
        daemon.copy(source, tmp_path / str(number), ranges=ranges)
        assert_same((tmp_path / str(number)).read_bytes(), EXPECTED, repr(spelling))
    daemon.ctl("copy", source, tmp_path / "piped", "--ranges", "-", input=CLEAN)
    assert_same((tmp_path / "piped").read_bytes(), EXPECTED)


def test_a_fault_is_reported_with_its_line(daemon, tmp_path):
    ranges = tmp_path / "ranges.txt"
    assert "ranges.txt" in daemon.refusal("nsid:1", "nsid:2", ranges=ranges)
    for text, message in FAULTS:
        ranges.write_text(text)
        assert message in daemon.refusal("nsid:1", "nsid:2", ranges=ranges), text
