import pytest

import survgen as sg


@pytest.mark.parametrize(
    "text",
    [
        'id,"Notes\n(free, text)",time,event\n1,a,5,1\n2,b,8,1\n3,c,7,0\n',
        '"Subject\nID";time;event;"Last\r\nseen"\n1;5;1;a\n2;8;1;b\n3;7;0;c\n',
        'time,event,note\n5,1,"first\nsecond, third, fourth"\n8,1,\n7,0,\n',
        'time\tevent\tnote\n5\t1\t"\n8\t1\t"\n7\t0\tliver\n',
        'time,event,note\n5,1,"open\n8,1,a 5" scar\n7,0,x\n',
        'time,event,note\n5,1,"never closed\n8,1,b\n7,0,c\n',
        'time,event,"note\n5,1,a\n8,1,b\n7,0,c\n',
        '"Trial 7\ntime,event\n5,1\n8,1\n7,0\n',
        "time event\n5 1\n8 1\n7 0\n",
        "```csv\ntime,event\n5,\x1b[32m1\x1b[0m\n8,1\n7,0\n```\n",
        "time event remark\n5 1\n8 1 moved\n7 0\n",
        "id age time event\n1 60 5 1\n2  8 1\n3 50 7 0\n",
        "id  age time event sex\n1   60  5    1     0\n2       8    1     0\n3   50  7    0     1\n",
        "     arm age time event\nDrug ABC  60    5     1\nDrug ABC        8     1\n       B  50    7     0\n",
        "arm     age  time  event\nDrug X       5     1\nB       60   8     1\nB       50   7     0\n",
        "Case no  time  event\n-------  ----  -----\n1        5     1\n2        8     1\n3        7     0\n",
        "| time | event |\n| --- | --- |\n| 5 | 1 |\n| 8 | 1 |\n| 7 | 0 |\n",
        "   time event\n1     5     1\n4     8     1\n12    7     0\n",
        '"time" "event"\n"1" 5 1\n"4" 8 1\n"12" 7 0\n',
        '"time","event"\n"a",5,1\n"b",8,1\n"c",7,0\n',
        "time\tevent\n1\t5\t1\n2\t8\t1\n3\t7\t0\n",
        "time,event\n5E+00,1E+00\n8,1.00e+00\n7,0E+00\n",
        "time;event\n5;1,0E+00\n8;1,000\n7;-0,0\n",
        "time,event,prognosis\n5,1,Poor\n8,1,Good\n7,0,Average\n",
        "time,event,best\n5,1,CR\n8,1,PR\n7,0,SD\n",
        "id,time,event,gastrectomy\n1,5,1,Partial\n2,8,1,Partial\n3,7,0,Total\n",
    ],
)
def test_awkward_text_gives_the_same_rows(text, read):
    for data in (read(text, "time", "event"), read(text)):
        assert data.durations.tolist() == [5, 8, 7] and data.event_observed.tolist() == [True, True, False]


def test_headings_with_spaces(read):
    for text in ('"Follow-up\n(days)",Died\n5,1\n', "Follow-up (days)  Died\n5                 1\n"):
        assert read(text, "follow-up (days)", "died").durations.tolist() == [5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('time,event,note\n5,1,"a\n8,1,b"\n7,0,c\n', "quote opens there and closes in row 3"),
        ('id,a,b,time,event,x\n1,",",5,1,1\n', "quotes join cells"),
        ('time,event,arm\n5,1,A\n8,1,"\n7,0,"\n', "stray quote"),
        ("id age time event arm\n1 60 5 1 0\n2 8 1 0\n", "Row 3 does not have one cell for each"),
        ("id time age event arm\n1 5 60 1 Drug 1\n2 8 50 1 Drug 2\n", "Row 2 does not have one cell|not a number"),
        ("time\tevent\tarm\n5\t1\tA\t1\n8\t1\tB\t0\n", "Row 2 has more cells"),
    ],
)
def test_cells_that_may_have_shifted_are_refused(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text, "time", "event", by="arm" if "arm" in text else None)


def test_a_short_row_is_noted(read):
    assert "lacking in row 3" in read("time,event,note\n5,1,a\n7,0\n").notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "days,status,age,meal\n306,2,74,1175\n455,2,68,1225\n1010,1,56,\n210,2,57,1150\n",
        "days;age;meal;weight\n306;74;1175\n455;68;1225;15\n",
        "days age meal weight\n306 74 1175 90\n455 68 1225\n",
        "days,age\n306,NA\n455,68\n",
        "days, age\n306, 74\n",
        "306 74 1175 90\n455 68 1225 80\n",
        "306 74 1175 90\n455 68 1225 80\n410 57 1150\n",
        "306,74,,90,5\n455,68,1225\n",
        "306\t74\n455\t68\n",
        "5 1 60 3.5\n7 0 55\n",
        "1 2\n3 4\n5 6\n",
        "<1\n5\n7\n",
    ],
)
def test_what_could_be_a_table_is_no_list(text, read):
    with pytest.raises(ValueError, match=r"looks like a table.*--time"):
        read(text)


@pytest.mark.parametrize("name", ["kevlar", "rainfall", "aluminium"])
@pytest.mark.parametrize(("mark", "width"), [(", ", 10), (", ", 4), (" ", 8), ("\t", 12), (",", 200), (" ", 1)])
def test_lists_as_papers_print_them(name, mark, width, read):
    times = sg.dataset(name)["time"].tolist()
    lines = (mark.join(map(str, times[k : k + width])) for k in range(0, len(times), width))
    assert read(f"Table 2: {name}, in hours\n" + f"{mark.strip()}\n".join(lines)).durations.tolist() == times


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time;age\n1,234;61,5\n", 1.234),
        ("time;age\n1.234;61,5\n", 1234),
        ("time\tage\n1.234\t61,5\n", 1234),
        ("time;age\n1.234;61.5\n", 1.234),
        ('time,age\n"1,234",61.5\n', 1234),
        ('time,codes\n1.234,"1,2"\n5,none\n', 1.234),
        ("time;seen\n1,234;01.02.2020\n0,5;\n", 1.234),
    ],
)
def test_the_decimal_mark_is_judged_from_the_whole_file(text, expected, read):
    assert read(text).durations[0] == expected


def test_rows_that_are_left_out_still_show_the_decimal_mark(read):
    assert read("time\tarm\n1.234\ta\n2,5\tb\n", where={"arm": "a"}).durations.tolist() == [1234]
    with pytest.raises(ValueError, match="--decimal"):
        read("time;a;b\n1,234;1.5;1,5\n")


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Niño", "São Paulo", "Genève", "Tromsø"]),
        ("cp1252", ["décédé", "µg", "kg/m²", "Crohn\u2019s"]),
        ("cp1250", ["mężczyzna", "Łódź", "kobieta"]),
        ("cp1250", ["léčba", "řízení"]),
        ("cp1251", ["Контроль", "Лечение"]),
        ("cp1253", ["Έλεγχος", "Θεραπεία"]),
        ("cp932", ["対照群", "治療群"]),
        ("gb18030", ["对照组", "治疗组"]),
        ("cp949", ["대조군", "치료군"]),
        ("mac_roman", ["décédé", "Contrôle"]),
    ],
)
def test_legacy_encodings_are_told_apart(encoding, labels, read):
    data = read(("time,arm\n" + "".join(f"5,{label}\n" for label in labels)).encode(encoding), by="arm")
    assert data.groups.tolist() == labels and "--encoding" in data.notes[0]


def test_a_value_that_the_user_typed_settles_the_encoding(read):
    assert read("time,site\n5,Győr\n6,Pécs\n".encode("cp1250"), where={"site": "Győr"}).durations.tolist() == [5]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("id,time,event\n1,5,1\n2,8,1\n3,7,0\nMean,6.7,1\nSD,1.5,0\n", 5),
        ("id,time,event\nMedian,7,1\n1,5,1\n2,8,1\n3,7,0\n", 2),
        ("id,time,event\nP1,5,1\nP2,8,0\nArm A total,13,1\nP3,7,0\n", 4),
        ("id,time,event\n1,5,1\n2,8,1\nMax,8,1\n", 4),
        ("id;time;event\n1;5;1\n2;8;1\nMittelwert;6,5;1\n3;7;0\n", 4),
        ("time,event,arm\n5,1,A\n8,0,A\n13,1,Subtotal\n7,1,B\n2,0,B\n9,1,Subtotal\n", 4),
        ("time,event,id\n5,1,1\n8,0,2\n99,1,TOTAL:\n7,1,3\n", 4),
        ("id,time\n1,5\n2,8\n3,7\n,6.67\n", 5),
        ("time\n5\n8\n7\n3\n9\n2\n34\n", 8),
    ],
)
def test_summary_rows_wherever_they_stand(text, row, read):
    with pytest.raises(ValueError, match=f"Row {row} looks like a total"):
        read(text)


def test_where_can_leave_summary_rows_out(read):
    assert read("arm,time\nA,5\nA,8\nTotal,13\n", where={"arm": "A"}).durations.tolist() == [5, 8]


def test_a_stray_byte_in_utf8_splits_no_level(read):
    others = "".join(f"5,Zoë Müller-Straße {k}\n" for k in range(9)).encode()
    assert read(b"time,arm\n5,Zo\xeb\n5,Zo\xc3\xab\n" + others, by="arm").groups[:2].tolist() == ["Zoë", "Zoë"]


def test_short_rows_below_a_vast_header_are_refused_at_once(read):
    with pytest.raises(ValueError, match="which is the limit"):
        read("time" + ",x" * 30_000 + "\n5" * 30_000)
