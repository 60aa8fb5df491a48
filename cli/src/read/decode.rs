//! Finds a text file's encoding, and reads it as UTF-8.

use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Result, bail, ensure};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Input, MAX_RECORD_BYTES, signature};

const BUFFER_BYTES: usize = 64 << 10;
/// Enough to hold a title, a header and several rows with the longest vectors.
const HEAD_BYTES: u64 = 1 << 20;
/// Western European words hardly have this many accented letters in a row, and words in other scripts mostly do.
const FOREIGN_RUN: usize = 4;

pub fn encoding_named(label: &str) -> Result<&'static Encoding, String> {
    let standard = match label.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "latin-1" => "latin1",
        _ => label,
    };
    Encoding::for_label(standard.as_bytes()).ok_or_else(|| "try utf-8, utf-16, windows-1251, gbk or shift_jis".into())
}

/// The encoding that the file's mark names, or else the one that all its bytes fit.
pub fn detect(input: &Input, notes: &mut Vec<String>) -> Result<&'static Encoding> {
    let magic = input.magic()?;
    ensure!(
        !signature::is_binary(&magic),
        "this is neither text in UTF-8 or UTF-16 nor a binary format that is known; save records as CSV, JSON or \
         Parquet, and vectors as .npy"
    );
    match (Encoding::for_bom(&magic), &magic[..]) {
        (_, [0xff, 0xfe, 0, 0, ..] | [0, 0, ..]) => bail!("this is not text in UTF-8 or UTF-16; save it as UTF-8"),
        (Some((marked, _)), _) => return Ok(marked),
        (_, [_, 0, _, 0, ..]) => return Ok(UTF_16LE),
        (_, [0, _, 0, _, ..]) => return Ok(UTF_16BE),
        _ => {}
    }
    let mut file = BufReader::with_capacity(BUFFER_BYTES, input.open()?);
    let (mut piece, mut line) = (Vec::new(), 1);
    let (mut legacy_line, mut has_utf8, mut is_foreign) = (None, false, false);
    while file.by_ref().take(HEAD_BYTES).read_until(b'\n', &mut piece)? > 0 {
        // A piece of a very long line must not end inside a character.
        while piece.last().is_some_and(|byte| !byte.is_ascii())
            && file.fill_buf()?.first().is_some_and(|byte| byte & 0xc0 == 0x80)
            && piece.len() < HEAD_BYTES as usize + 3
        {
            file.by_ref().take(1).read_to_end(&mut piece)?;
        }
        if !piece.is_ascii() {
            if str::from_utf8(&piece).is_ok() {
                has_utf8 = true;
            } else {
                legacy_line.get_or_insert(line);
                is_foreign |= piece.split(u8::is_ascii).any(|run| run.len() >= FOREIGN_RUN)
                    || piece.iter().any(|byte| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d));
                has_utf8 |=
                    piece.utf8_chunks().any(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count() > 1);
            }
        }
        line += u64::from(piece.ends_with(b"\n"));
        piece.clear();
    }
    match legacy_line {
        None => Ok(UTF_8),
        Some(line) if is_foreign => bail!(
            "line {line} is not UTF-8, and the file does not look like Windows-1252; name its encoding, as in \
             --encoding windows-1251, or save it as UTF-8"
        ),
        Some(line) if has_utf8 => bail!("line {line} is not UTF-8, though other text is; mend it, or pass --encoding"),
        Some(line) => {
            notes.push(format!("line {line} is not UTF-8, so the file was read as Windows-1252 (see --encoding)"));
            Ok(WINDOWS_1252)
        }
    }
}

/// The text up to and with the next of `ends`, or else the rest of it.
pub fn read_through(text: &mut Text, ends: &[u8]) -> Result<String> {
    let mut piece = Vec::new();
    loop {
        let bytes = text.fill_buf()?;
        let end = bytes.iter().position(|byte| ends.contains(byte));
        let taken = end.map_or(bytes.len(), |end| end + 1);
        piece.extend_from_slice(&bytes[..taken]);
        text.consume(taken);
        ensure!(piece.len() < MAX_RECORD_BYTES, "the vector is longer than {} MiB", MAX_RECORD_BYTES >> 20);
        if end.is_some() || taken == 0 {
            return Ok(String::from_utf8(piece)?);
        }
    }
}

/// The start of a file.
pub struct Head {
    pub text: String,
    pub is_whole: bool,
}

pub fn head(input: &Input, encoding: &'static Encoding) -> Result<Head> {
    let mut bytes = Vec::new();
    input.open()?.take(HEAD_BYTES).read_to_end(&mut bytes)?;
    Ok(Head { text: encoding.decode(&bytes).0.into_owned(), is_whole: (bytes.len() as u64) < HEAD_BYTES })
}

pub type Text = Box<dyn BufRead>;

/// The file as UTF-8, without its byte-order mark. Bytes that do not fit the encoding are an error.
pub fn text(file: Box<dyn Read>, encoding: &'static Encoding) -> Text {
    let source = BufReader::with_capacity(BUFFER_BYTES, file);
    let decoding = Decoding { source, decoder: encoding.new_decoder(), state: State::Reading };
    Box::new(BufReader::with_capacity(BUFFER_BYTES, decoding))
}

struct Decoding {
    source: BufReader<Box<dyn Read>>,
    decoder: Decoder,
    state: State,
}

enum State {
    Reading,
    /// The text before the fault is handed out first, so that the error names the right row.
    Malformed,
    Ended,
}

impl Read for Decoding {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.state {
                State::Reading => {}
                State::Ended => return Ok(0),
                State::Malformed => {
                    let name = self.decoder.encoding().name();
                    return Err(io::Error::other(format!("the text is not valid {name}; mend it, or pass --encoding")));
                }
            }
            let bytes = self.source.fill_buf()?;
            let is_last = bytes.is_empty();
            let (outcome, read, written) = self.decoder.decode_to_utf8_without_replacement(bytes, out, is_last);
            self.source.consume(read);
            match outcome {
                DecoderResult::Malformed(..) => self.state = State::Malformed,
                DecoderResult::InputEmpty if is_last => self.state = State::Ended,
                _ => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}

/// Counts lines that end in LF, CRLF or CR.
#[derive(Default)]
pub struct Lines {
    ended: u64,
    after_cr: bool,
}

impl Lines {
    #[inline]
    pub fn pass(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.ended += u64::from(byte == b'\r' || (byte == b'\n' && !self.after_cr));
            self.after_cr = byte == b'\r';
        }
    }

    /// The line of the next byte, from 1.
    pub fn current(&self) -> u64 {
        self.ended + 1
    }
}
