//! The same texts in Nearbox, SQLite's FTS5 and tantivy. Each stores them durably, and gives the ids of the best ten.

use std::path::Path;

use nearbox::{Collection, Entity, Id, Store, Words};
use nearbox_benches::Result;
use rusqlite::Connection;
use tantivy::collector::TopDocs;
use tantivy::query::{BooleanQuery, Occur, Query, TermQuery};
use tantivy::schema::{Field, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions};
use tantivy::{Index, IndexWriter, Searcher, TantivyDocument, Term};

pub const K: usize = 10;

pub trait Contender: Sized {
    /// Creates the index in an empty folder, with ids from 1, and closes it.
    fn load(folder: &Path, texts: &[String]) -> Result<()>;
    fn open(folder: &Path) -> Result<Self>;
    /// The words are in lower case.
    fn search(&self, words: &[String], needs_all: bool) -> Result<Vec<u64>>;
}

#[derive(Entity)]
pub struct Gloss {
    pub id: Id<Gloss>,
    #[nearbox(full_text)]
    pub text: String,
}

pub struct Nearbox(pub Collection<Gloss>);

impl Contender for Nearbox {
    fn load(folder: &Path, texts: &[String]) -> Result<()> {
        let Nearbox(glosses) = Nearbox::open(folder)?;
        glosses.put_many(texts.iter().map(|text| Gloss { id: Id::NEW, text: text.clone() }))?;
        Ok(glosses.store().close()?)
    }

    fn open(folder: &Path) -> Result<Nearbox> {
        Ok(Nearbox(Store::builder().entity::<Gloss>().open(folder)?.collection()?))
    }

    fn search(&self, words: &[String], needs_all: bool) -> Result<Vec<u64>> {
        let words = if needs_all { Words::all(words.join(" ")) } else { Words::any(words.join(" ")) };
        Ok(self.0.query().search(Gloss::TEXT, words, K).ids()?.iter().map(|hit| hit.id.get()).collect())
    }
}

pub struct Fts5(Connection);

impl Contender for Fts5 {
    fn load(folder: &Path, texts: &[String]) -> Result<()> {
        let Fts5(mut sqlite) = Fts5::open(folder)?;
        let transaction = sqlite.transaction()?;
        transaction.execute("CREATE VIRTUAL TABLE glosses USING fts5(text)", [])?;
        let mut insert = transaction.prepare("INSERT INTO glosses (text) VALUES (?)")?;
        texts.iter().try_for_each(|text| insert.execute([text]).map(drop))?;
        drop(insert);
        Ok(transaction.commit()?)
    }

    fn open(folder: &Path) -> Result<Fts5> {
        let sqlite = Connection::open(folder.join("glosses.db"))?;
        sqlite.execute_batch("PRAGMA mmap_size = 1000000000; PRAGMA cache_size = -200000")?;
        Ok(Fts5(sqlite))
    }

    fn search(&self, words: &[String], needs_all: bool) -> Result<Vec<u64>> {
        let mut select =
            self.0.prepare_cached("SELECT rowid FROM glosses WHERE glosses MATCH ? ORDER BY bm25(glosses) LIMIT 10")?;
        let rows = select.query_map([words.join(if needs_all { " AND " } else { " OR " })], |row| row.get(0))?;
        Ok(rows.collect::<Result<_, _>>()?)
    }
}

pub struct Tantivy(Searcher, Field);

impl Contender for Tantivy {
    /// One thread makes one segment, in which a document's number is its row. It keeps no positions, as Nearbox does not.
    fn load(folder: &Path, texts: &[String]) -> Result<()> {
        let mut schema = Schema::builder();
        let indexing = TextFieldIndexing::default().set_index_option(IndexRecordOption::WithFreqs);
        let field = schema.add_text_field("text", TextOptions::default().set_indexing_options(indexing) | STORED);
        let mut writer: IndexWriter =
            Index::create_in_dir(folder, schema.build())?.writer_with_num_threads(1, 500 << 20)?;
        for text in texts {
            let mut document = TantivyDocument::new();
            document.add_text(field, text);
            writer.add_document(document)?;
        }
        writer.commit()?;
        Ok(writer.wait_merging_threads()?)
    }

    fn open(folder: &Path) -> Result<Tantivy> {
        let index = Index::open_in_dir(folder)?;
        Ok(Tantivy(index.reader()?.searcher(), index.schema().get_field("text")?))
    }

    fn search(&self, words: &[String], needs_all: bool) -> Result<Vec<u64>> {
        let occur = if needs_all { Occur::Must } else { Occur::Should };
        let term = |word: &String| -> Box<dyn Query> {
            Box::new(TermQuery::new(Term::from_field_text(self.1, word), IndexRecordOption::WithFreqs))
        };
        let query = match words {
            [word] => term(word),
            _ => Box::new(BooleanQuery::new(words.iter().map(|word| (occur, term(word))).collect())),
        };
        let hits = self.0.search(&query, &TopDocs::with_limit(K).order_by_score())?;
        Ok(hits.iter().map(|(_, address)| u64::from(address.doc_id) + 1).collect())
    }
}
