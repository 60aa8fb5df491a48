//! A file that can be read several times, whether it is compressed, a pipe or neither.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use flate2::bufread::MultiGzDecoder;
use tempfile::{NamedTempFile, TempPath};

use super::signature::{self, Binary};
use super::source::{CopyReader, EncryptedCopy, Source};
use crate::format::without_compression;

/// zstd's own default refuses what `zstd --long` has written. This allows a window of 2 GiB, as large dumps have.
const ZSTD_WINDOW_BITS: u32 = if usize::BITS == 64 { 31 } else { 30 };

pub struct Input {
    name: PathBuf,
    place: Place,
    compression: Option<Compression>,
}

enum Place {
    File,
    PlainCopy(TempPath),
    EncryptedCopy(Arc<EncryptedCopy>),
}

#[derive(Clone, Copy)]
enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    fn of(start: &[u8]) -> Option<Compression> {
        match start {
            [0x1f, 0x8b, ..] => Some(Compression::Gzip),
            // The second is a frame to skip, with which `pzstd` starts.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Compression::Zstd),
            _ => None,
        }
    }

    fn unpack(self, packed: Source) -> io::Result<Box<dyn Read>> {
        Ok(match self {
            Compression::Gzip => {
                Box::new(Unpacking { name: "gzip", decoder: MultiGzDecoder::new(BufReader::new(packed)) })
            }
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::new(packed)?;
                decoder.window_log_max(ZSTD_WINDOW_BITS)?;
                Box::new(Unpacking { name: "zstd", decoder })
            }
        })
    }
}

/// Says what a decoder's errors mean for the user.
struct Unpacking<D> {
    name: &'static str,
    decoder: D,
}

impl<D: Read> Read for Unpacking<D> {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(room).map_err(|cause| match cause.kind() {
            io::ErrorKind::Interrupted => cause,
            _ => io::Error::other(format!("the {} data is damaged or cut short ({cause}); fetch it again", self.name)),
        })
    }
}

impl Input {
    /// A pipe is first copied into a temporary file. So is a compressed file whose reader must jump about in it.
    pub fn new(path: &Path) -> Result<Input> {
        let open = || {
            if path == Path::new("-") {
                return Input::copy_of("standard input".into(), io::stdin());
            }
            let file = File::open(path)?;
            if !file.metadata()?.is_file() {
                return Input::copy_of(path.to_owned(), file);
            }
            Ok(Input { name: path.to_owned(), place: Place::File, compression: None })
        };
        open().and_then(Input::unpacked).with_context(|| format!("cannot read {}", path.display()))
    }

    fn unpacked(mut self) -> Result<Input> {
        self.compression = Compression::of(&self.start()?);
        if self.compression.is_some() && self.binary_format()?.is_some_and(|format| format != Binary::ArrowStream) {
            return Input::copy_of(self.name.clone(), self.open()?);
        }
        Ok(self)
    }

    /// A copy that is bound for an encrypted store is encrypted too.
    pub fn copy_of(name: PathBuf, mut bytes: impl Read) -> Result<Input> {
        let place = if crate::secrets::known().is_some() {
            Place::EncryptedCopy(Arc::new(EncryptedCopy::new(bytes)?))
        } else {
            let mut copy = NamedTempFile::new()?;
            io::copy(&mut bytes, &mut copy)?;
            Place::PlainCopy(copy.into_temp_path())
        };
        Ok(Input { name, place, compression: None })
    }

    pub fn name(&self) -> String {
        self.name.display().to_string()
    }

    /// The name whose extension says what the file holds.
    pub fn unpacked_name(&self) -> PathBuf {
        without_compression(&self.name)
    }

    /// The bytes as they lie, which for a binary format are never compressed.
    pub fn source(&self) -> io::Result<Source> {
        match &self.place {
            Place::File => File::open(&self.name).map(Source::File),
            Place::PlainCopy(path) => File::open(path).map(Source::File),
            Place::EncryptedCopy(copy) => Ok(Source::Copy(CopyReader::new(copy.clone(), 0))),
        }
    }

    /// One pass over the content.
    pub fn open(&self) -> io::Result<Box<dyn Read>> {
        match self.compression {
            Some(compression) => compression.unpack(self.source()?),
            None => Ok(Box::new(self.source()?)),
        }
    }

    fn start(&self) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.open()?.take(signature::START_BYTES).read_to_end(&mut start)?;
        Ok(start)
    }

    pub fn binary_format(&self) -> io::Result<Option<Binary>> {
        Ok(Binary::of(&self.unpacked_name(), &self.start()?))
    }

    /// The first bytes, unless they show a kind of file that no reader takes.
    pub fn magic(&self) -> Result<Vec<u8>> {
        let magic = self.start()?;
        match signature::foreign_format(&magic) {
            Some(message) => bail!(message),
            None => Ok(magic),
        }
    }
}
