//! CSV and TSV as people save them.

use serde_json::{Value, json};

use crate::{Desk, imported, refused};

const CLEAN: &str = "name,price,day,embedding\nCafé,1234.5,2024-03-25,\"[1.5, 0]\"\nTea,2.25,2024-01-02,\"[0, 2]\"\n";

fn expected() -> Value {
    json!([
        {"id": 1, "name": "Café", "price": 1234.5, "day": "2024-03-25T00:00:00Z", "embedding": [1.5, 0.0]},
        {"id": 2, "name": "Tea", "price": 2.25, "day": "2024-01-02T00:00:00Z", "embedding": [0.0, 2.0]},
    ])
}

#[test]
fn encodings_give_the_same_objects() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [
        CLEAN.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
    ] {
        assert_eq!(imported("a.csv", &bytes, "").objects(), expected(), "{bytes:?}");
    }
}

#[test]
fn layouts_give_the_same_objects() {
    let dates = |first: &str, second: &str| CLEAN.replace("2024-03-25", first).replace("2024-01-02", second);
    for text in [
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace('\n', "\n\n  \n,,,\n"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace(',', ", ").replace(",  ", ", "),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        CLEAN.replace("embedding", " Embedding "),
        format!("Price list\n{CLEAN}"),
        format!("Price list,,,\n,,,\n{CLEAN}"),
        format!("Exported,2024-05-01\nBy,Ann\n\n{CLEAN}"),
        format!("sep=,\n{CLEAN}"),
        dates("25/03/2024", "02/01/2024"),
        dates("3/25/2024", "1/2/2024"),
        dates("25 Mar 2024", "\"January 2, 2024\""),
        "Prices, in euros\nname;price;day;embedding\nCafé;1.234,5;25.03.2024;[1.5, 0]\nTea;2,25;02.01.2024;[0, 2]\n"
            .into(),
        "name\tprice\tday\tembedding\nCafé\t1234,5\t2024/03/25\t[1.5 0. ]\nTea\t2,25\t2024/01/02\t\"[0.\n 2.]\"\n"
            .into(),
    ] {
        assert_eq!(imported("a.csv", &text, "").objects(), expected(), "{text}");
    }
}

#[test]
fn other_code_pages_must_be_named() {
    let desk = Desk::with("a.csv", b"name\n\xcc\xee\xf1\xea\xe2\xe0\n");
    desk.refuses("import s c a.csv", &["a.csv", "line 2", "--encoding"]);
    desk.run("import s c a.csv --encoding cp1251");
    assert_eq!(desk.column("name"), json!(["Москва"]));
    refused("a.csv", b"name\nCaf\xc3\xa9\nCaf\xe9\n", &["line 3", "not UTF-8"]);
}

#[test]
fn ambiguous_spellings_must_be_settled() {
    let desk = Desk::with("a.csv", "day;weight\n01/02/2024;1,234\n");
    desk.refuses("import s c a.csv", &["row 1", "`day`", "--date-order"]);
    desk.refuses("import s c a.csv --date-order mdy", &["row 1", "`weight`", "--decimal"]);
    desk.run("import s c a.csv --date-order mdy --decimal comma");
    assert_eq!(desk.objects(), json!([{"id": 1, "day": "2024-01-02T00:00:00Z", "weight": 1.234}]));
    assert_eq!(imported("a.csv", "a;b\n1,234;0,5\n", "").column("a"), json!([1.234]));
    assert_eq!(imported("a.csv", "day\n01/02/2024\n", "--type day=text").column("day"), json!(["01/02/2024"]));
}

#[test]
fn quotes_in_text_are_kept() {
    let desk = imported("a.tsv", "n\ttitle\n1\t\"Hamlet\" and more\n2\t\"Open\n3\t5\" disk\n", "");
    assert_eq!(desk.column("title"), json!(["\"Hamlet\" and more", "\"Open", "5\" disk"]));
    let desk = imported("a.csv", "n,text\n1,\"a \"\"b\"\",\r\nc\"\n2,'=1\n3, d \n", "");
    assert_eq!(desk.column("text"), json!(["a \"b\",\r\nc", "'=1", " d "]));
}

#[test]
fn broken_tables_are_refused_with_their_place() {
    refused("a.csv", "a,b\n1,2\n\n3,\"open\n4,5\n", &["row 2 (line 4)", "column 2", "never closed"]);
    refused("a.csv", "a,b\n1,2\n3,4,5\n", &["row 2 (line 3)", "3 cells"]);
    refused("a.csv", "a,b\n1,2,3\n", &["row 1", "3 cells"]);
    refused("a.csv", "a,b,c\n1,2,3\n4,5", &["row 2", "`c`"]);
    refused("a.csv", "a,a\n1,2\n", &["both named `a`"]);
    refused("a.csv", "0.5,0.25\n1.5,2\n", &["looks like data"]);
    refused("a.csv", "", &["empty"]);
    refused("a.xlsx", b"PK\x03\x04....", &["save it as CSV"]);
    refused("a.csv", "embedding\n[1 2]\n[1 ... 2]\n", &["row 2", "`embedding`", "\"...\""]);
    refused("a.csv", "embedding\n[1 2]\n[1 2 3]\n", &["row 2", "`embedding`", "3 numbers"]);
    refused("a.csv", "embedding\n[1 nan]\n", &["row 1", "finite"]);
    refused("a.csv", "embedding\n[1 2]\n[0 0]\n", &["row 2", "--metric"]);
}

#[test]
fn a_header_of_years_is_found_below_a_title() {
    let desk = imported("a.csv", "Sales,,\nshop,2023,2024\na,1,2\n", "");
    assert_eq!(desk.objects(), json!([{"id": 1, "shop": "a", "2023": 1, "2024": 2}]));
}

#[test]
fn rows_that_may_not_be_data_are_kept_and_pointed_out() {
    for (rows, note) in [
        (",kg\na,1\nb,2\n", "row 1 (line 2), column `weight`: 'kg'"),
        ("a,1\nb,#DIV/0!\nc,2\n", "row 2 (line 3), column `weight`: '#DIV/0!'"),
        ("a,1\nb,2\nTotal,3\n", "row 3 (line 4) looks like a row of totals"),
    ] {
        let desk = Desk::with("a.csv", format!("name,weight\n{rows}"));
        let notes = String::from_utf8(desk.command("import s c a.csv").output().unwrap().stderr).unwrap();
        assert!(notes.contains(note) && notes.lines().count() == 1, "{notes}");
        assert_eq!(desk.run("query s c --count"), "3\n");
    }
}

#[test]
fn the_index_column_of_pandas_is_kept() {
    let desk = imported("a.csv", ",name\n0,a\n1,b\n", "");
    assert_eq!(desk.objects(), json!([{"id": 1, "column_1": 0, "name": "a"}, {"id": 2, "column_1": 1, "name": "b"}]));
}

#[test]
fn the_start_of_a_single_column_is_not_skipped_as_a_title() {
    for content in ["name\nSmith, John\nDoe, Jane\n", "tags\nred;big\nblue;small\n", "text\nhi\na, b, c\nd, e, f\n"] {
        refused("t.csv", content, &["only column", "--header-line"]);
    }
    let tags = imported("t.csv", "tags\nred;big\nblue;small\n", "--header-line 1");
    assert_eq!(tags.column("tags"), json!(["red;big", "blue;small"]));
    assert_eq!(imported("t.tsv", "text\na, b\nc, d\n", "").column("text"), json!(["a, b", "c, d"]));
    assert_eq!(imported("t.csv", "a,,\n1,2,3\n4,5,6\n", "").column("a"), json!([1, 4]));
}

#[test]
fn a_title_may_have_as_many_commas_as_the_header() {
    for title in ["Report, 2024\n\n", "# Stock\n# counted, not sold\n", "Stock\n"] {
        let desk = imported("t.csv", format!("{title}name,count\nboot,2\n"), "");
        assert_eq!(desk.objects(), json!([{"id": 1, "name": "boot", "count": 2}]), "{title}");
    }
}

#[test]
fn an_empty_cell_of_the_only_column_is_a_row() {
    assert_eq!(imported("t.csv", "label\ncat\n\"\"\n\ndog\n", "").column("label"), json!(["cat", null, "dog"]));
}

#[test]
fn large_amounts_keep_their_last_digit() {
    let desk = imported("t.csv", "a,b,c\n9007199254740993.0,900719925474099.01,900719925474099.5\n", "");
    let expected = r#"{"id":1,"a":"9007199254740993.0","b":"900719925474099.01","c":900719925474099.5}"#;
    assert_eq!(desk.run("query s c --json").trim_end(), expected);
}

#[test]
fn a_word_that_is_a_quote_merges_no_rows() {
    for words in [&["the", "\"", "of", "\"", "and"][..], &["\"", "\""], &["a", "\"", "b"], &["\"a", "b", "5\"", "\""]] {
        let rows: String = words.iter().zip(1..).map(|(word, count)| format!("{word}\t{count}\n")).collect();
        assert_eq!(imported("a.tsv", format!("word\tcount\n{rows}"), "").column("word"), json!(words));
        let rows: String = words.iter().zip(1..).map(|(word, count)| format!("{count}\t{word}\n")).collect();
        assert_eq!(imported("a.tsv", format!("count\tword\n{rows}"), "").column("word"), json!(words));
    }
}

#[test]
fn a_first_row_like_those_below_is_not_taken_for_names() {
    for rows in ["7\n2\n1\n", "7,1\n2,5\n", "boot,7\nbag,2\n", "2024-01-02\n2024-01-03\n", "true\nfalse\n", "$5\n$7\n"]
    {
        refused("a.csv", rows, &["looks like data", "--no-header"]);
        assert_eq!(
            imported("a.csv", rows, "--no-header").run("query s c --count"),
            format!("{}\n", rows.lines().count())
        );
    }
}
