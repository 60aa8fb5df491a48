//! Writes a graph as a base image, or as the changes since one.

use bytemuck::Zeroable;

use super::header::{BASE_MAGIC, CHANGES_MAGIC, HEADER, Header, VERSION, padded};
use crate::calibration::Calibration;
use crate::codes::Codec;
use crate::error::{Fault, Result};
use crate::graph::{Graph, GraphState, Part};
use crate::kernel::LINE;
use crate::narrow::to_u32;
use crate::random::mix;
use crate::settings::Settings;

pub(crate) type Output<'a> = &'a mut dyn FnMut(&[u8]) -> std::result::Result<(), Fault>;

/// The size of the pieces handed to the output: large enough for one write each.
const PIECE: usize = 1 << 20;
/// Opening reads the list of replaced items, which at this length takes about a millisecond.
const MOST_REPLACED: usize = 1 << 18;

/// Measures and writes the images of one state of a graph.
pub(crate) struct ImageWriter<'a> {
    pub settings: Settings,
    pub width: usize,
    /// `None` for an empty index.
    pub graph: Option<&'a Graph>,
    pub state: GraphState,
    pub calibration: Calibration,
}

impl ImageWriter<'_> {
    pub fn base_bytes(codec: Option<&Codec>, width: usize, state: &GraphState) -> usize {
        let section = |codec, part: Part| padded(state.items(part) * part.item_bytes(codec, width));
        HEADER
            + codec.map_or(0, |c| padded(8 * c.dims()) + Part::ALL.map(|part| section(c, part)).iter().sum::<usize>())
    }

    /// `None` if so much changed that opening would be slow.
    pub fn changed_bytes(&self) -> Option<usize> {
        let Some(graph) = self.graph else { return Some(HEADER) };
        let mut bytes = HEADER;
        let mut replaced = 0;
        for part in Part::ALL {
            let (saved, changed) = graph.saved(part);
            let item = graph.table(part).item_bytes();
            bytes += padded(4 * changed.len()) + padded((changed.len() + self.state.items(part) - saved) * item);
            replaced += changed.len();
        }
        (replaced <= MOST_REPLACED).then_some(bytes)
    }

    fn header(&self, magic: [u8; 8], stamp: u64) -> Header {
        let dims = to_u32(self.settings.dims);
        let metric = self.settings.metric as u32;
        let width = to_u32(self.width);
        let describe = |codec: &Codec| (codec.walk.bits as u32, to_u32(codec.walk.lines), codec.normalization.scale);
        let (bits, lines, scale) = self.graph.map_or((0, 0, 0.0), |graph| describe(&graph.codec));
        Header {
            magic,
            version: VERSION,
            dims,
            metric,
            width,
            bits,
            lines,
            state: self.state,
            scale,
            stamp,
            calibration: self.calibration,
            ..Header::zeroed()
        }
    }

    /// Writes a base and returns its stamp.
    ///
    /// # Safety
    /// Nothing changes the graph meanwhile.
    pub unsafe fn write_base(&self, out: Output<'_>) -> Result<u64> {
        let horizon = self.state.horizon;
        let stamp = self.graph.map_or(0, |graph| {
            let records = (0..horizon.slots).map(|slot| graph.ledger.record(slot));
            records.fold(0, |stamp, record| mix(stamp ^ record.id).wrapping_add(record.removed.into()))
        });
        let mut sink = Sink { out, pending: Vec::new(), written: 0 };
        sink.put(bytemuck::bytes_of(&self.header(BASE_MAGIC, stamp)))?;
        if let Some(graph) = self.graph {
            sink.put(bytemuck::cast_slice(&graph.codec.normalization.centre))?;
            sink.pad()?;
            for part in Part::ALL {
                // SAFETY: the caller rules out writes.
                sink.put(unsafe { graph.table(part).bytes(0..self.state.items(part)) })?;
                sink.pad()?;
            }
        }
        sink.flush().map(|()| stamp)
    }

    /// Writes all that changed since the base with this stamp.
    ///
    /// # Safety
    /// Nothing changes the graph meanwhile.
    pub unsafe fn write_changes(&self, stamp: u64, out: Output<'_>) -> Result<()> {
        let mut sink = Sink { out, pending: Vec::new(), written: 0 };
        let replaced = Part::ALL.map(|part| self.graph.map_or(0, |graph| to_u32(graph.saved(part).1.len())));
        sink.put(bytemuck::bytes_of(&Header { replaced, ..self.header(CHANGES_MAGIC, stamp) }))?;
        let Some(graph) = self.graph else { return sink.flush() };
        for part in Part::ALL {
            let (saved, changed) = graph.saved(part);
            let indexes = || (0..saved).filter(|&index| changed.contains(index)).take(changed.len());
            indexes().try_for_each(|index| sink.put(&to_u32(index).to_le_bytes()))?;
            sink.pad()?;
            for items in indexes().map(|index| index..index + 1).chain(std::iter::once(saved..self.state.items(part))) {
                // SAFETY: the caller rules out writes.
                sink.put(unsafe { graph.table(part).bytes(items) })?;
            }
            sink.pad()?;
        }
        sink.flush()
    }
}

/// Gathers small writes and splits large ones.
struct Sink<'a> {
    out: Output<'a>,
    pending: Vec<u8>,
    written: usize,
}

impl Sink<'_> {
    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.written += bytes.len();
        for piece in bytes.chunks(PIECE) {
            if self.pending.len() + piece.len() > PIECE {
                self.flush()?;
            }
            if piece.len() == PIECE { (self.out)(piece)? } else { self.pending.extend_from_slice(piece) }
        }
        Ok(())
    }

    fn pad(&mut self) -> Result<()> {
        self.put(&[0; LINE][..padded(self.written) - self.written])
    }

    fn flush(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            (self.out)(&self.pending)?;
            self.pending.clear();
        }
        Ok(())
    }
}
