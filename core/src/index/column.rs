//! An array that lives on the heap until a checkpoint saves it, and in the mapped file afterwards.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::{Pod, cast_slice};

use super::file::{Blob, IndexFile};
use super::file_writer::IndexFileWriter;
use crate::error::{Error, Result};
use crate::model::codec::{Decoder, Encoder};

#[derive(Clone)]
pub(crate) enum Column<T> {
    Heap(Vec<T>),
    Saved(Blob),
}

impl<T: Pod> Column<T> {
    #[inline]
    pub fn len(&self) -> usize {
        match self {
            Column::Heap(items) => items.len(),
            Column::Saved(blob) => blob.len / size_of::<T>(),
        }
    }

    /// Ranges on the heap come from the index's own logic. Those in a file may come from the file, and are checked.
    #[inline]
    pub fn get(&self, range: Range<usize>) -> Result<&[T]> {
        match self {
            Column::Heap(items) => Ok(&items[range]),
            Column::Saved(blob) => {
                let bytes = range.start.saturating_mul(size_of::<T>())..range.end.saturating_mul(size_of::<T>());
                blob.read(bytes).map(cast_slice)
            }
        }
    }

    #[inline]
    pub fn all(&self) -> Result<&[T]> {
        self.get(0..self.len())
    }

    #[cold]
    fn move_to_heap(&mut self) -> Result<()> {
        *self = Column::Heap(self.all()?.to_vec());
        Ok(())
    }

    #[inline]
    pub fn to_mut(&mut self) -> Result<&mut Vec<T>> {
        if let Column::Saved(_) = self {
            self.move_to_heap()?;
        }
        match self {
            Column::Heap(items) => Ok(items),
            Column::Saved(_) => unreachable!("the column has just moved to the heap"),
        }
    }

    pub fn tally(&self, usage: &mut Usage) {
        match self {
            Column::Heap(items) => usage.unsaved += size_of_val(&items[..]) as u64,
            Column::Saved(blob) => usage.add(blob),
        }
    }

    pub fn save(&self, saver: &mut Saver) -> Result<()> {
        match self {
            Column::Heap(items) => saver.write(cast_slice(items), size_of::<u64>()),
            Column::Saved(blob) => saver.keep(blob, size_of::<u64>()),
        }
    }

    pub fn load(loader: &mut Loader<'_>) -> Option<Column<T>> {
        loader.blob(size_of::<u64>()).filter(|blob| blob.len.is_multiple_of(size_of::<T>())).map(Column::Saved)
    }
}

impl Column<u64> {
    /// The item at `at`, unless there is none or its page has yet to be checked.
    #[inline(always)]
    pub fn checked_word(&self, at: usize) -> Option<u64> {
        match self {
            Column::Heap(items) => items.get(at).copied(),
            Column::Saved(blob) if at < blob.len / 8 => blob.file.checked_word(blob.offset + 8 * at),
            Column::Saved(_) => None,
        }
    }
}

/// Where the bytes of some indexes are.
#[derive(Default)]
pub(crate) struct Usage {
    pub unsaved: u64,
    /// The bytes in use in each checkpoint file, after its number, oldest first.
    pub saved: Vec<(u32, u64)>,
}

impl Usage {
    pub fn add(&mut self, blob: &Blob) {
        let at = self.saved.partition_point(|&(number, _)| number < blob.file.number);
        match self.saved.get_mut(at) {
            Some((number, bytes)) if *number == blob.file.number => *bytes += blob.len as u64,
            _ => self.saved.insert(at, (blob.file.number, blob.len as u64)),
        }
    }

    pub fn total(&self) -> u64 {
        self.unsaved + self.saved.iter().map(|(_, bytes)| bytes).sum::<u64>()
    }
}

/// Writes a checkpoint: data to the new file, and a manifest that points into it and into the older files kept.
pub(crate) struct Saver {
    pub file: IndexFileWriter,
    pub manifest: Encoder,
    /// The numbers of the older files that stay. The manifest counts them from 1; the new file is 0.
    pub kept: Vec<u32>,
}

impl Saver {
    pub fn write(&mut self, bytes: &[u8], alignment: usize) -> Result<()> {
        self.stream(alignment, &mut |file| file.write(bytes))
    }

    pub fn stream(&mut self, alignment: usize, fill: &mut dyn FnMut(&mut IndexFileWriter) -> Result<()>) -> Result<()> {
        let offset = self.file.align(alignment)?;
        fill(&mut self.file)?;
        self.manifest.size(0).size(offset).size(self.file.offset() - offset);
        Ok(())
    }

    /// Refers to a blob where it is, or copies it if its file is going away.
    pub fn keep(&mut self, blob: &Blob, alignment: usize) -> Result<()> {
        let Ok(at) = self.kept.binary_search(&blob.file.number) else {
            return self.write(blob.read(0..blob.len)?, alignment);
        };
        self.manifest.size(at + 1).size(blob.offset).size(blob.len);
        Ok(())
    }
}

/// Reads a manifest.
pub(crate) struct Loader<'a> {
    pub manifest: Decoder<'a>,
    /// The manifest's own file, then the older ones that it keeps.
    pub files: &'a [Arc<IndexFile>],
}

impl Loader<'_> {
    pub fn malformed(&self) -> Error {
        Error::damaged_index(&self.files[0].path, 0, "the manifest is malformed")
    }

    pub fn blob(&mut self, alignment: usize) -> Option<Blob> {
        let file = self.files.get(self.manifest.number::<usize>()?)?;
        let (offset, len): (usize, usize) = (self.manifest.number()?, self.manifest.number()?);
        let inside = offset.is_multiple_of(alignment) && offset.checked_add(len)? <= file.data_bytes();
        inside.then(|| Blob { file: file.clone(), offset, len })
    }

    pub fn list<T>(&mut self, mut each: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.manifest.number::<usize>()?).map(|_| each(self)).collect()
    }
}
