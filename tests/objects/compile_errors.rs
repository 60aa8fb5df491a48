//! Compiles the programs in `misuse/`, and expects an error on exactly the lines that ask for one.

use std::collections::BTreeSet;
use std::process::Command;

fn expect_errors(name: &str) {
    let folder = env!("CARGO_MANIFEST_DIR");
    // With the whole workspace's features, this reuses what `cargo test --workspace` has built.
    let example = format!("--example=misuse_{name}");
    let arguments =
        ["build", "--quiet", "--workspace", "--features=nearbox-tests/misuse", "--message-format=short", &example];
    let mut cargo = Command::new(env!("CARGO"));
    // Cargo sets these for a test. Some build scripts watch them, and would run again here and in the next build.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_MANIFEST_", "CARGO_PKG_", "OUT_DIR"].iter().any(|start| name.to_string_lossy().starts_with(start)) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.args(arguments).current_dir(folder).output().unwrap();
    let report = String::from_utf8(output.stderr).unwrap();
    let errors = report
        .lines()
        .filter(|line| line.contains(": error"))
        .filter_map(|line| line.split_once(&format!("misuse/{name}.rs:")));
    let errors: Vec<(usize, &str)> =
        errors.map(|(_, rest)| (rest.split(':').next().unwrap().parse().unwrap(), rest)).collect();

    let source = std::fs::read_to_string(format!("{folder}/misuse/{name}.rs")).unwrap();
    let expected: Vec<(usize, &str)> =
        source.lines().zip(1..).filter_map(|(line, at)| Some((at, line.split_once("// error: ")?.1))).collect();
    for (line, part) in &expected {
        assert!(
            errors.iter().any(|error| error.0 == *line && error.1.contains(part)),
            "no `{part}` at line {line}:\n{report}"
        );
    }
    let lines = |list: &[(usize, &str)]| list.iter().map(|entry| entry.0).collect::<BTreeSet<_>>();
    assert_eq!(lines(&errors), lines(&expected), "{report}");
}

#[test]
fn a_misused_attribute_is_an_error_at_its_field() {
    expect_errors("attributes");
}

#[test]
fn a_wrong_type_in_a_field_or_a_filter_is_an_error() {
    expect_errors("types");
}
