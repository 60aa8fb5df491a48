//! Files that no reader takes are named for what they are.

use crate::{Desk, floats};

#[test]
fn a_format_that_is_not_read_is_named_whatever_the_file_is_called() {
    let header = br#"{"v":{"dtype":"F32","shape":[1,2],"data_offsets":[0,8]}}"#;
    let safetensors = [&(header.len() as u64).to_le_bytes(), &header[..], &floats(&[1.0, 2.0])].concat();
    let word2vec = [b"1 4\ncat ", &floats(&[1.0, 2.0, 3.0, 4.0])[..]].concat();
    for (bytes, name) in [
        (&safetensors[..], "safetensors"),
        (&word2vec, "word2vec's binary"),
        (b"ARROW1\0\0\xff\xff\xff\xff", "Feather"),
        (b"\xff\xff\xff\xff\x78\0\0\0", "Arrow"),
        (b"PK\x03\x04\x2d\0\0\0", ".npz"),
        (b"\x1f\x8b\x08\0", "gzip"),
        (b"\x28\xb5\x2f\xfd\x24\x04", "zstd"),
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
