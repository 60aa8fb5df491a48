//! Writes a checkpoint file.

use bytemuck::bytes_of;

use super::file::{Alarm, ENCRYPTED_MAGIC, Footer, IndexFile, MAGIC, PAGE_BYTES, page_checksum};
use super::page_cipher::PageCipher;
use crate::cancel::Cancel;
use crate::disk::{File, Folder};
use crate::error::Result;
use crate::log::{StoreId, checksum};

/// Streams a new checkpoint file.
pub(crate) struct IndexFileWriter {
    file: File,
    number: u32,
    store: StoreId,
    stamp: u64,
    buffer: Vec<u8>,
    written: usize,
    /// The checksum or the tag of each page.
    checks: Vec<u8>,
    cipher: Option<PageCipher>,
    cancel: Cancel,
}

impl IndexFileWriter {
    const BUFFER_BYTES: usize = 128 * PAGE_BYTES;
    /// The sync of a commit waits for whatever the disk has been given before it, so that is never more than this.
    const UNSYNCED_BYTES: usize = 8 * Self::BUFFER_BYTES;

    pub fn create(folder: &Folder, number: u32, store: StoreId, cancel: Cancel) -> Result<IndexFileWriter> {
        let cipher = folder.vault.keys_for_writing().map(|keys| PageCipher::for_new_file(&keys.current)).transpose()?;
        let file = folder.draft(&IndexFile::name(number))?;
        let stamp = StoreId::random().salt();
        Ok(IndexFileWriter {
            file,
            number,
            store,
            stamp,
            buffer: Vec::new(),
            written: 0,
            checks: Vec::new(),
            cipher,
            cancel,
        })
    }

    pub fn offset(&self) -> usize {
        self.written + self.buffer.len()
    }

    /// Pads to a multiple of `alignment`, at most 64, and returns the offset reached.
    pub fn align(&mut self, alignment: usize) -> Result<usize> {
        self.write(&[0; 64][..self.offset().next_multiple_of(alignment) - self.offset()])?;
        Ok(self.offset())
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let (now, later) = bytes.split_at(bytes.len().min(Self::BUFFER_BYTES - self.buffer.len()));
            self.buffer.extend_from_slice(now);
            bytes = later;
            if self.buffer.len() == Self::BUFFER_BYTES {
                self.write_buffer()?;
            }
        }
        Ok(())
    }

    fn write_buffer(&mut self) -> Result<()> {
        self.cancel.check()?;
        self.finish_pages();
        self.file.write_at(&self.buffer, self.written)?;
        self.file.write_back(self.written, self.buffer.len());
        self.written += self.buffer.len();
        self.buffer.clear();
        if self.written.is_multiple_of(Self::UNSYNCED_BYTES) { self.file.sync() } else { Ok(()) }
    }

    /// Checksums the pages in the buffer, or encrypts them.
    fn finish_pages(&mut self) {
        for (bytes, page) in self.buffer.chunks_mut(PAGE_BYTES).zip(self.written / PAGE_BYTES..) {
            match &self.cipher {
                None => self.checks.extend(page_checksum(bytes, self.store, self.stamp, page).to_le_bytes()),
                Some(cipher) => self.checks.extend(cipher.encrypt(page, bytes)),
            }
        }
    }

    /// Appends the manifest and makes the file durable under its final name.
    pub fn finish(mut self, manifest: &[u8], folder: &Folder, alarm: &Alarm) -> Result<IndexFile> {
        let manifest_offset = self.offset() as u64;
        self.write(manifest)?;
        self.finish_pages();
        let mut footer = Footer {
            check: 0,
            magic: if self.cipher.is_some() { ENCRYPTED_MAGIC } else { MAGIC },
            store: self.store,
            stamp: self.stamp,
            data_bytes: self.offset() as u64,
            manifest_offset,
            manifest_bytes: manifest.len() as u64,
        };
        footer.check = checksum(&bytes_of(&footer)[8..]);
        self.buffer.extend_from_slice(&self.checks);
        if let Some(cipher) = self.cipher {
            self.buffer.extend_from_slice(bytes_of(&cipher.label_for(bytes_of(&footer))));
        }
        self.buffer.extend_from_slice(bytes_of(&footer));
        self.file.write_at(&self.buffer, self.written)?;
        self.file.sync()?;
        let file = IndexFile::map(folder, &self.file, self.number, self.store, alarm)?;
        folder.publish(&IndexFile::name(self.number))?;
        folder.sync()?;
        Ok(file)
    }
}
