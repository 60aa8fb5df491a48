//! Whatever a note or an error advises, doing it gives the right objects.

use std::fs;

use serde_json::{Value, json};

use crate::{Desk, floats, imported, npy};

/// Imports the file with options that the message must have named, into a new store.
#[track_caller]
fn import_as_advised(desk: &Desk, name: &str, message: &str, options: &str) {
    assert!(message.contains(options), "{name}: {message:?} does not advise {options}");
    if desk.path("s").exists() {
        fs::remove_dir_all(desk.path("s")).unwrap();
    }
    let output = desk.shell(&format!("nearbox import s c {name} {options}"));
    assert!(output.status.success(), "{options}: {}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn each_answer_to_a_question_about_a_file_imports_it() {
    let lists = r#"{"name": ["a", "b"], "price": [1.5, 2.5]}"#;
    let objects = r#"{"x": {"boot": 1, "bag": 2}, "y": {"boot": 3, "bag": 4}}"#;
    let spanning = "a\tb\nx\t\"one\ny\ttwo\"\n";
    for (name, content, options, field, expected) in [
        ("a.json", lists, "--orient columns", "price", json!([1.5, 2.5])),
        ("a.json", lists, "--orient records", "price", json!([[1.5, 2.5]])),
        ("a.json", objects, "--orient columns", "index", json!(["boot", "bag"])),
        ("a.json", objects, "--orient index", "bag", json!([2, 4])),
        ("a.json", objects, "--orient records", "y", json!([{"boot": 3, "bag": 4}])),
        ("a.json", r#"[["a", 1], ["b", 2]]"#, "--orient values", "column_2", json!([1, 2])),
        ("a.jsonl", "[\"a\", 1]\n[\"b\", 2]\n", "--orient values", "column_1", json!(["a", "b"])),
        ("a.csv", "7\n2\n1\n", "--no-header", "column_1", json!([7, 2, 1])),
        ("a.csv", "7\n2\n1\n", "--header-line 1", "7", json!([2, 1])),
        ("a.csv", "a,a\nb,c\n", "--no-header", "column_2", json!(["a", "c"])),
        ("a.csv", "tags\nred;big\nblue;small\n", "--header-line 2", "big", json!(["small"])),
        ("a.csv", "tags\nred;big\nblue;small\n", "--header-line 1", "tags", json!(["red;big", "blue;small"])),
        ("a.csv", "word,n\n\",1\nof,2\n\",3\n", "--quoting none", "n", json!([1, 2, 3])),
        ("a.csv", "word,n\n\"a,1\nof,2\n", "--quoting none", "word", json!(["\"a", "of"])),
        ("a.tsv", spanning, "--quoting none", "b", json!(["\"one", "two\""])),
        ("a.tsv", spanning, "--quoting csv", "b", json!(["one\ny\ttwo"])),
        ("a.csv", "n;v\na;1,234\n", "--decimal point", "v", json!([1234])),
        ("a.csv", "n;v\na;1,234\n", "--type v=text", "v", json!(["1,234"])),
        ("a.csv", "v\n01/02/2024\n", "--date-order dmy", "v", json!(["2024-02-01T00:00:00Z"])),
        ("a.csv", "v\n01/02/2024\n", "--type v=text", "v", json!(["01/02/2024"])),
        ("a.csv", "n,\na,01/02/2024\n", "--type column_2=text", "column_2", json!(["01/02/2024"])),
        ("a.csv", "embedding\n[0 0]\n", "--metric l2", "embedding", json!([[0.0, 0.0]])),
    ] {
        let desk = Desk::with(name, content);
        let message = desk.refuses(&format!("import s c {name}"), &[name]);
        import_as_advised(&desk, name, &message, options);
        assert_eq!(desk.column(field), expected, "{content} {options}");
    }
}

#[test]
fn a_note_on_how_a_file_was_read_names_the_other_way() {
    let with_constant = r#"{"name": ["a", "b"], "price": [1.5, 2.5], "shop": "x"}"#;
    for (name, content, options, field, expected) in [
        ("a.csv", "shop,2023\nx,5\n", "--no-header", "column_2", json!([2023, 5])),
        ("a.json", r#"{"total": 9, "data": [{"n": 1}]}"#, "--orient records", "total", json!([9])),
        ("a.json", r#"{"price": {"boot": 1.5, "bag": 2.5}}"#, "--orient columns", "index", json!(["boot", "bag"])),
        ("a.json", r#"{"0": 1.5, "1": 2.5}"#, "--orient index", "value", json!([1.5, 2.5])),
        ("a.txt", "word count\nthe 5\nof 3\n", "--delimiter ' '", "count", json!([5, 3])),
        ("a.json", with_constant, "--orient columns", "shop", json!(["x", "x"])),
    ] {
        let desk = Desk::with(name, content);
        let notes = desk.notes(&format!("import s c {name}"));
        import_as_advised(&desk, name, &notes, options);
        assert_eq!(desk.column(field), expected, "{content} {options}");
    }
}

#[test]
fn the_option_that_a_note_points_to_overrides_the_guess() {
    for (name, content, option, value, field, expected) in [
        ("a.csv", &b"Stock,\nname,n\nboot,2\n"[..], "--header-line", "1", "Stock", json!(["name", "boot"])),
        ("a.csv", b"name\nK\xf8\n", "--encoding", "windows-1250", "name", json!(["Kř"])),
        ("a.tsv", b"w\tn\n\"\ta\n\"\tb\n", "--quoting", "csv", "w", json!(["\ta\n"])),
        ("a.csv", b"vec,at\n[1 2],[3 4]\n", "--field", "at", "at", json!([[3.0, 4.0]])),
    ] {
        let desk = Desk::with(name, content);
        assert!(desk.notes(&format!("import guessed c {name}")).contains(&format!("(see {option})")), "{option}");
        desk.run(&format!("import s c {name} {option} {value}"));
        assert_eq!(desk.column(field), expected, "{option}");
    }
}

#[test]
fn amounts_and_counted_dates_are_settled_by_the_command_or_by_the_option() {
    let day = json!("2024-03-25T00:00:00Z");
    for (field, cells, options, expected) in [
        ("price", "$49.5|7", "--type price=float", json!([49.5, 7.0])),
        ("price", "\"1.049,50 €\"|\"-2,00 €\"", "--type price=float", json!([1049.5, -2.0])),
        ("price", "\"USD 1,200\"|(USD 5)", "--type price=float", json!([1200.0, -5.0])),
        ("share", "1.1%|50 %", "--type share=percent", json!([0.011, 0.5])),
        ("sold", "45376|45376.5", "--type sold=excel-date", json!([day, "2024-03-25T12:00:00Z"])),
        ("day", "2024-03-25|45376", "--type day=excel-date", json!([day, day])),
        ("created", "1711324800|", "--type created=unix-seconds", json!([day, null])),
        ("index", "1711324800000|NA", "--type index=unix-millis", json!([day, null])),
        ("weight", "\"1,5\"|\"2,25\"", "--decimal comma", json!([1.5, 2.25])),
    ] {
        let rows: String = cells.split('|').map(|cell| format!("x,{cell}\n")).collect();
        let desk = Desk::with("a.csv", format!("name,{field}\n{rows}"));
        let notes = desk.notes("import s c a.csv");
        desk.follow(&notes);
        assert_eq!(desk.column(field), expected, "{notes}");
        import_as_advised(&desk, "a.csv", &notes, options);
        assert_eq!(desk.column(field), expected, "{options}");
    }
}

#[test]
fn ordinary_numbers_get_no_note() {
    let desk = Desk::with("a.csv", "zip,price,count,year\n45376,45000,1711324800,2024\n");
    assert_eq!(desk.notes("import s c a.csv"), "");
}

#[test]
fn an_advised_command_survives_the_shell() {
    let desk = Desk::with("a.csv", "it's $5 = price\n$49.5\n");
    desk.follow(&desk.notes("import «my store» «a b» a.csv"));
    assert_eq!(desk.lines("query «my store» «a b» --json")[0]["it's $5 = price"], 49.5);
}

#[test]
fn a_column_of_vectors_with_any_name_is_searched_after_the_advice() {
    let nearest = |desk: &Desk| desk.lines("search s c --vector [0,2] -k 1 --json")[0][0]["object"]["n"].clone();
    for (name, content, options) in [
        ("a.csv", "n,features\na,\"[1.5, 0]\"\nb,\"[0, 1.5]\"\n", "--field features"),
        ("a.csv", "n,features\na,[1.5 0. ]\nb,[0.  1.5]\nc,\n", "--field features"),
        ("a.csv", "n,vec\na,[0 0]\nb,[0 1]\n", "--field vec --metric l2"),
        ("a.csv", "n,title_vec,text_vec\na,[1 0],[0 1]\nb,[0 1],[1 0]\n", "--field title_vec"),
        ("a.jsonl", "{\"n\":\"a\",\"values\":[1.5,0]}\n{\"n\":\"b\",\"values\":[0,1.5]}", "--field values"),
    ] {
        let desk = Desk::with(name, content);
        let notes = desk.notes(&format!("import s c {name}"));
        desk.refuses("search s c --like 1", &["nearbox convert"]);
        desk.follow(&notes);
        assert_eq!(nearest(&desk), "b", "{notes}");
        import_as_advised(&desk, name, &notes, options);
        assert_eq!(nearest(&desk), "b", "{options}");
    }
}

/// A store with one cell in the field `v`, and a file `b.csv` with another.
fn two_cells(first: &str, second: &str) -> Desk {
    let desk = imported("a.csv", format!("n,v\na,{first}\n"), "");
    desk.write("b.csv", format!("n,v\nb,{second}\n"));
    desk
}

#[test]
fn a_later_file_goes_in_after_the_advised_conversion() {
    for (first, second, options, expected) in [
        ("1", "1.5", "", json!([1.0, 1.5])),
        ("1", "many", "", json!(["1", "many"])),
        ("1", "18446744073709551615", "", json!(["1", "18446744073709551615"])),
        ("7", "007", "", json!(["7", "007"])),
        ("true", "maybe", "", json!(["true", "maybe"])),
        ("[1]", "[1.5]", "", json!([[1], [1.5]])),
        ("$5", "$6", "--type v=float", json!([5.0, 6.0])),
        ("[1.5 0]", "[0 1.5]", "--field v", json!([[1.5, 0.0], [0.0, 1.5]])),
    ] {
        let desk = two_cells(first, second);
        let line = format!("import s c b.csv {options}");
        desk.follow(&desk.refuses(&line, &["`v`"]));
        desk.run(&line);
        assert_eq!(desk.column("v"), expected, "{first}, {second}");
    }
}

#[test]
fn a_later_file_goes_in_with_the_advised_type() {
    let day = json!("2024-03-25T00:00:00Z");
    for (first, second, options, expected) in [
        ("1.5", "$2.50", "--type v=float", json!([1.5, 2.5])),
        ("1", "$2", "--type v=int", json!([1, 2])),
        ("1", "$2.50", "--type v=float", json!([1.0, 2.5])),
        ("1", "50%", "--type v=percent", json!([1.0, 0.5])),
        ("0.25", "50%", "--type v=percent", json!([0.25, 0.5])),
        ("1", "007", "--type v=int", json!([1, 7])),
        ("2024-03-25", "45376", "--type v=excel-date", json!([day, day])),
    ] {
        let desk = two_cells(first, second);
        let message = desk.refuses("import s c b.csv", &[options]);
        if message.contains("and then pass") {
            desk.follow(&message);
        }
        desk.run(&format!("import s c b.csv {options}"));
        assert_eq!(desk.column("v"), expected, "{first}, {second}");
    }
}

#[test]
fn a_column_that_was_empty_at_first_gets_its_type_by_the_advice() {
    let desk = two_cells("", "1.5");
    desk.follow(&desk.notes("import s c b.csv"));
    assert_eq!(desk.column("v"), json!([null, 1.5]));
}

#[test]
fn a_file_in_the_wrong_place_is_read_in_the_advised_one() {
    let vectors = json!([[1.5, 2.0], [3.0, 4.0]]);
    for (name, content) in [
        ("v.npy", npy("<f4", false, "(2, 2)", &floats(&[1.5, 2.0, 3.0, 4.0]))),
        ("v.json", "[[1.5, 2], [3, 4]]".into()),
        ("v.csv", "1.5,2\n3,4\n".into()),
    ] {
        let desk = Desk::with(name, content);
        desk.refuses(&format!("import s c {name}"), &["with --vectors"]);
        desk.run(&format!("import s c --vectors {name}"));
        assert_eq!(desk.column("embedding"), vectors, "{name}");

        desk.run("export s c out.parquet");
        desk.refuses("import t c --vectors out.parquet", &["without --vectors"]);
        desk.run("import t c out.parquet");
        assert_eq!(desk.lines("query t c --json"), desk.objects());
    }
}

#[test]
fn two_sources_of_vectors_are_told_apart_by_the_advised_option() {
    let desk = Desk::with("a.csv", "embedding,other\n[1 0],[5 0]\n");
    desk.write("v.txt", "0 2\n");
    desk.refuses("import s c a.csv --vectors v.txt", &["another --field"]);
    desk.run("import s c a.csv --vectors v.txt --field image");
    desk.run("convert s c --field other");
    let first_hit = |line: &str| -> Value { desk.lines(line)[0][0]["distance"].clone() };
    assert_eq!(first_hit("search s c --vector [0,1] --field image --json"), 0.0);
    assert_eq!(first_hit("search s c --vector [0,1] --field other --json"), 1.0);

    desk.write("b.csv", "x,y\n[1 0],[0 1]\n");
    desk.refuses("import s d b.csv --metric l2", &["name the column of vectors with --field"]);
    desk.run("import s d b.csv --metric l2 --field x");
    desk.run("convert s d --field y");
    desk.refuses("search s d --vector [1,0]", &["choose one with --field"]);
    assert_eq!(first_hit("search s d --vector [1,0] --field x --json"), 0.0);
}

#[test]
fn a_row_whose_id_belongs_to_another_key_is_added_with_new_ids() {
    let desk = imported("a.csv", "id,sku\n1,a\n", "--key sku");
    desk.write("b.csv", "id,sku\n1,b\n");
    desk.refuses("import s c b.csv --key sku", &["--new-ids"]);
    desk.run("import s c b.csv --key sku --new-ids");
    assert_eq!(desk.column("sku"), json!(["a", "b"]));
}

#[test]
fn an_option_that_does_not_apply_is_named() {
    for (name, content, option, advice) in [
        ("b.json", r#"[{"n": 2}]"#, "--orient columns", "leave it out"),
        ("b.json", r#"{"n": 2}"#, "--orient columns", "leave --orient out"),
        ("b.csv", "n,embedding\n2,[0 1]\n", "--metric dot", "leave --metric out"),
    ] {
        let desk = imported("a.csv", "n,embedding\n1,[1 0]\n", "");
        desk.write(name, content);
        desk.refuses(&format!("import s c {name} {option}"), &[advice]);
        desk.run(&format!("import s c {name}"));
        assert_eq!(desk.column("n"), json!([1, 2]));
    }
}

#[test]
fn an_export_to_any_name_takes_the_advised_format() {
    let desk = imported("a.csv", "n\n7\n", "");
    desk.refuses("export s c out.dat", &["--format"]);
    desk.run("export s c out.dat --format csv");
    assert_eq!(fs::read_to_string(desk.path("out.dat")).unwrap(), "id,n\n1,7\n");
}
