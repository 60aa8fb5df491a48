//! The text format of word2vec, fastText and GloVe: on each line a word, and then its numbers.

use anyhow::{Context, Result, ensure};

use super::Records;
use super::decode::{self, Head, Lines, Text};
use crate::cells::Cell;
use crate::selecting::EMBEDDING;

/// How many lines without a header must all fit the format.
const SAMPLE_LINES: usize = 20;

/// The first line of word2vec and fastText. GloVe has none.
#[derive(Clone, Copy)]
pub struct Counts {
    words: u64,
    dims: usize,
}

impl Counts {
    pub fn parse(line: &str) -> Option<Counts> {
        let (words, dims) = line.trim_ascii().split_once(' ')?;
        Some(Counts { words: words.parse().ok()?, dims: dims.parse().ok().filter(|&dims| dims > 0)? })
    }
}

#[derive(Clone, Copy)]
pub struct WordLayout {
    dims: usize,
    /// How many words the first line announces, if there is such a line.
    announced: Option<u64>,
}

impl WordLayout {
    /// `None` if the file is something else.
    pub fn detect(head: &Head) -> Option<WordLayout> {
        let mut lines: Vec<&str> =
            head.text.split(['\n', '\r']).filter(|line| !line.trim_ascii().is_empty()).take(SAMPLE_LINES).collect();
        if !head.is_whole && lines.len() < SAMPLE_LINES {
            lines.pop();
        }
        let (first, rest) = lines.split_first()?;
        if let Some(Counts { words, dims }) = Counts::parse(first) {
            // Two columns of whole numbers also start this way, so a second line of that kind decides against it.
            let second = rest.first().filter(|line| Counts::parse(line).is_none())?;
            return is_entry(second, dims).then_some(WordLayout { dims, announced: Some(words) });
        }
        let dims = tokens(first).skip(1).count();
        let has_words = lines.iter().any(|line| tokens(line).next().is_some_and(|word| !is_number(word)));
        let fits = dims > 1 && has_words && lines.iter().all(|line| is_entry(line, dims));
        fits.then_some(WordLayout { dims, announced: None })
    }
}

/// Other white space, such as a no-break space, is a word in published files.
fn tokens(line: &str) -> impl DoubleEndedIterator<Item = &str> {
    line.split([' ', '\t']).filter(|token| !token.is_empty())
}

fn is_number(token: &str) -> bool {
    token.parse::<f64>().is_ok()
}

fn is_entry(line: &str, dims: usize) -> bool {
    // With tabs between the numbers it is a table.
    Entry::split(line, dims).is_some_and(|entry| !entry.numbers.contains('\t') && tokens(entry.numbers).all(is_number))
}

struct Entry<'l> {
    word: &'l str,
    numbers: &'l str,
}

impl Entry<'_> {
    /// The numbers are counted from the end, because some of GloVe's words contain spaces.
    fn split(line: &str, dims: usize) -> Option<Entry<'_>> {
        let line = line.trim_ascii_end();
        let mut word = line;
        for _ in 0..dims {
            word = word.rsplit_once([' ', '\t'])?.0.trim_end_matches([' ', '\t']);
        }
        let has_more_numbers = word.rsplit_once([' ', '\t']).is_some_and(|(_, last)| is_number(last));
        (!word.is_empty() && !has_more_numbers).then(|| Entry { word, numbers: line[word.len()..].trim_ascii() })
    }
}

pub struct WordVectors {
    text: Text,
    layout: WordLayout,
    columns: [String; 2],
    lines: Lines,
    line: u64,
    words: u64,
}

impl WordVectors {
    pub fn new(text: Text, layout: WordLayout) -> Result<WordVectors> {
        let columns = ["word", EMBEDDING].map(str::to_owned);
        let mut file = WordVectors { text, layout, columns, lines: Lines::default(), line: 0, words: 0 };
        if layout.announced.is_some() {
            file.next_line()?;
        }
        Ok(file)
    }

    /// The next line that is not blank.
    fn next_line(&mut self) -> Result<Option<String>> {
        loop {
            self.line = self.lines.current();
            let line = decode::read_through(&mut self.text, b"\r\n")?;
            self.lines.pass(line.as_bytes());
            if line.is_empty() {
                return Ok(None);
            }
            if !line.trim_ascii().is_empty() {
                return Ok(Some(line));
            }
        }
    }
}

impl Records for WordVectors {
    fn next(&mut self) -> Result<Option<Vec<Cell>>> {
        let Some(line) = self.next_line()? else {
            let announced = self.layout.announced.unwrap_or(self.words);
            ensure!(
                announced == self.words,
                "the first line announces {announced} words, and the file has {}; if that is as it should be, remove \
                 the first line",
                self.words
            );
            return Ok(None);
        };
        let dims = self.layout.dims;
        let entry = Entry::split(&line, dims).with_context(|| format!("a word and {dims} numbers are expected"))?;
        self.words += 1;
        Ok(Some(vec![Cell::text(entry.word), Cell::Quoted(format!("[{}]", entry.numbers))]))
    }

    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn line(&self) -> Option<u64> {
        Some(self.line)
    }

    fn vector_column(&self) -> Option<usize> {
        Some(1)
    }
}
