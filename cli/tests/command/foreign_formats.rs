//! Files that no reader takes are named for what they are.

use crate::{Desk, floats};

#[test]
fn a_format_that_is_not_read_is_named_whatever_the_file_is_called() {
    let word2vec = [b"1 4\ncat ", &floats(&[1.0, 2.0, 3.0, 4.0])[..]].concat();
    for (bytes, name) in [
        (&word2vec[..], "word2vec's binary"),
        (b"FEA1\0\0\0\0", "Feather file of version 1"),
        (b"PK\x03\x04\x2d\0\0\0", "ZIP archive"),
        (b"BZh91AY&SY", "bzip2"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x80\x04\x95\x10\0\0\0", "pickle"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\x07\x01\x02\x03\x04\x05\x06\x07", "nor a binary format that is known"),
    ] {
        for arguments in ["download", "a.csv", "--vectors download"] {
            let file = arguments.trim_start_matches("--vectors ");
            Desk::with(file, bytes).refuses(&format!("import s c {arguments}"), &[file, name]);
        }
    }
}

#[test]
fn a_header_that_starts_like_a_signature_is_read() {
    for name in ["ORCID", "PAR1", "MATLAB", "Ix"] {
        assert_eq!(crate::imported("a.csv", format!("{name}\n7\n"), "").column(name)[0], 7);
    }
}
