//! What counts as the same word.

use nearbox::{Entity, ErrorKind, Id, Store, Words};
use nearbox_tests::assert_fails;

use super::{docs, found};

#[test]
fn case_accents_and_forms_are_folded() {
    let long = "é".repeat(400);
    for (text, typed) in [
        ("Crème Brûlée", "creme BRULEE"),
        ("cre\u{300}me", "crème"),
        ("Straße", "STRASSE"),
        ("ΟΔΟΣ", "οδός"),
        ("Łódź Ørsted Œuvre", "lodz orsted oeuvre"),
        ("İstanbul Iğdır", "istanbul igdir"),
        ("ёлка", "ЕЛКА"),
        ("ﬁne ＡＢＣ１２", "fine abc12"),
        ("l’amour d'été", "amour ete"),
        ("Acme™ naïve_test v3.14", "acme naive test v3 14"),
        ("hy\u{ad}phen", "hyphen"),
        ("donʼt leave Hawaiʻi", "don't leave hawaii"),
        ("東京\n都", "京都"),
        ("กิน\u{200b}ข้าว", "กินข้าว"),
        ("שָׁלוֹם", "שלום"),
        ("كِتَاب", "كتاب"),
        ("हिन्दी भाषा", "हिन्दी"),
        ("ｶﾞｲﾄﾞ", "ガイド"),
        (&long, &long.to_uppercase()),
    ] {
        assert_eq!(found(&docs(&["other words", text]), Words::all(typed)), [2], "{text}");
    }
    for (text, typed) in [("мой", "мои"), ("काम", "कम"), ("かき", "かぎ"), ("catalog", "cat")] {
        assert_eq!(found(&docs(&[text]), Words::any(typed)), [0; 0], "{text}");
    }
}

#[test]
fn text_without_spaces_is_found_by_any_part() {
    let docs = docs(&[
        "東京タワーに行きました",
        "京都の東にある",
        "我们在北京大学学习iPhone15开发",
        "東、京",
        "서울에서 살아요",
        "ฉันชอบกินข้าวผัด",
    ]);
    for (typed, expected) in [
        ("東京", vec![1]),
        ("タワー", vec![1]),
        ("東", vec![1, 2, 4]),
        ("京都 東", vec![2]),
        ("北京大学", vec![3]),
        ("iphone15", vec![3]),
        ("学习iPhone15", vec![3]),
        ("서울", vec![5]),
        ("ข้าว", vec![6]),
        ("大阪", vec![]),
    ] {
        assert_eq!(found(&docs, Words::all(typed)), expected, "{typed}");
    }
    assert_eq!(found(&docs, Words::phrase("大学学习 iph").prefix()), [3]);
    assert_eq!(found(&docs, Words::phrase("学习大学")), [0; 0]);
    assert_eq!(found(&docs, Words::any("東京都")), [1, 2]);
}

#[test]
fn a_text_splits_alike_with_and_without_letters_beyond_ascii() {
    let random = &mut fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let text: String = (0..12).map(|_| *random.choice(b"aZ09 _'.,:;-@\"\r\n").unwrap() as char).collect();
        let docs = docs(&[&text, &format!("{text} —")]);
        let words: Vec<&str> =
            text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let expected: &[u64] = if words.is_empty() { &[] } else { &[1, 2] };
        assert_eq!(found(&docs, Words::phrase(words.join(" "))), expected, "{text:?}");
    }
}

#[test]
fn stemming_is_off_unless_a_language_is_named() {
    #[derive(Entity)]
    struct Note {
        id: Id<Note>,
        #[nearbox(full_text)]
        plain: String,
        #[nearbox(full_text(stemming = "english"))]
        english: String,
        #[nearbox(full_text(stemming = "german"))]
        german: String,
    }
    let notes = Store::builder().entity::<Note>().in_memory().unwrap().collection::<Note>().unwrap();
    let text = "running shoes".to_owned();
    notes.put(&Note { id: Id::NEW, plain: text.clone(), english: text, german: "alte Häuser".into() }).unwrap();
    let count = |field: nearbox::Field<Note, String>, words: Words| {
        let hits = notes.query().search(field.clone(), words.clone(), 10).ids().unwrap().len() as u64;
        assert_eq!(notes.query().filter(!!field.has_words(words)).count().unwrap(), hits);
        hits
    };
    assert_eq!(count(Note::PLAIN, Words::any("runs shoe")), 0);
    assert_eq!(count(Note::ENGLISH, Words::phrase("runs shoe")), 1);
    assert_eq!(count(Note::ENGLISH, Words::all("run sho").prefix()), 1);
    assert_eq!(count(Note::ENGLISH, Words::all("running").prefix()), 1);
    assert_eq!(count(Note::GERMAN, Words::all("altes Haus")), 1);

    #[derive(Entity)]
    struct Odd {
        id: Id<Odd>,
        #[nearbox(full_text(stemming = "klingon"))]
        text: String,
    }
    assert_fails(Store::builder().entity::<Odd>().in_memory(), ErrorKind::Schema, &["klingon", "english", "Odd.text"]);
}
