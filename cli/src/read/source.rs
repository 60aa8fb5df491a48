//! The bytes of an input: a file, or the encrypted copy of a pipe or of what has been unpacked.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use nearbox::{Collection, Entity, Id, Store};
use parquet::file::reader::{ChunkReader, Length};
use tempfile::TempDir;

const BLOCK_BYTES: u64 = 64 << 10;

#[derive(Entity)]
struct Block {
    id: Id<Block>,
    bytes: Vec<u8>,
}

/// The copy of a pipe that is bound for an encrypted store. It is a store too, with a key that is never written down.
pub struct EncryptedCopy {
    /// Declared first, so that it is closed before its files are removed.
    blocks: Collection<Block>,
    len: u64,
    _folder: TempDir,
}

impl EncryptedCopy {
    pub fn new(mut pipe: impl Read) -> anyhow::Result<EncryptedCopy> {
        let folder = TempDir::new()?;
        let mut key = [0; 32];
        getrandom::fill(&mut key).map_err(|cause| io::Error::other(cause.to_string()))?;
        let store = Store::builder().entity::<Block>().key(key).decryption_budget(0).relaxed().open(folder.path())?;
        let mut len = 0;
        store.try_write(|tx| -> anyhow::Result<()> {
            let mut block = Block { id: Id::NEW, bytes: Vec::new() };
            while pipe.by_ref().take(BLOCK_BYTES).read_to_end(&mut block.bytes)? > 0 {
                tx.put(&block)?;
                len += block.bytes.len() as u64;
                // A terminal can give more after an end, and only the last block may be short.
                if !len.is_multiple_of(BLOCK_BYTES) {
                    break;
                }
                block.bytes.clear();
            }
            Ok(())
        })?;
        Ok(EncryptedCopy { blocks: store.collection()?, len, _folder: folder })
    }
}

/// One pass over an input.
pub enum Source {
    File(File),
    Copy(CopyReader),
}

pub struct CopyReader {
    copy: Arc<EncryptedCopy>,
    offset: u64,
    /// The block that was read last.
    block: Option<Block>,
}

impl CopyReader {
    pub fn new(copy: Arc<EncryptedCopy>, offset: u64) -> CopyReader {
        CopyReader { copy, offset, block: None }
    }
}

impl Read for CopyReader {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let id = Id::new(self.offset / BLOCK_BYTES + 1);
        if self.block.as_ref().is_none_or(|block| block.id != id) {
            self.block = self.copy.blocks.get(id).map_err(io::Error::other)?;
        }
        let rest = self.block.as_ref().and_then(|block| block.bytes.get((self.offset % BLOCK_BYTES) as usize..));
        let len = rest.unwrap_or_default().read(room)?;
        self.offset += len as u64;
        Ok(len)
    }
}

impl Source {
    pub fn size(&self) -> io::Result<u64> {
        match self {
            Source::File(file) => Ok(file.metadata()?.len()),
            Source::Copy(reader) => Ok(reader.copy.len),
        }
    }

    pub fn read_at(&mut self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.read_exact(bytes)
    }
}

impl Read for Source {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        match self {
            Source::File(file) => file.read(room),
            Source::Copy(reader) => reader.read(room),
        }
    }
}

impl Seek for Source {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let reader = match self {
            Source::File(file) => return file.seek(to),
            Source::Copy(reader) => reader,
        };
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => reader.copy.len.checked_add_signed(step),
            SeekFrom::Current(step) => reader.offset.checked_add_signed(step),
        };
        reader.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(reader.offset)
    }
}

impl Length for Source {
    fn len(&self) -> u64 {
        self.size().unwrap_or(0)
    }
}

impl ChunkReader for Source {
    type T = BufReader<Source>;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        Ok(BufReader::new(match self {
            Source::File(file) => Source::File(file.get_read(start)?.into_inner()),
            Source::Copy(reader) => Source::Copy(CopyReader::new(reader.copy.clone(), start)),
        }))
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<bytes::Bytes> {
        if let Source::File(file) = self {
            return file.get_bytes(start, length);
        }
        let mut bytes = Vec::new();
        if self.get_read(start)?.take(length as u64).read_to_end(&mut bytes)? < length {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        Ok(bytes.into())
    }
}
