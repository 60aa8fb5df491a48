//! Reads single items from a base image and its changes, trusting neither.

use std::sync::Arc;

use super::header::{BASE_MAGIC, CHANGES_MAGIC, HEADER, Header, VERSION, padded};
use crate::calibration::Calibration;
use crate::codes::{Codec, Normalization, Precision};
use crate::error::{Error, Result, ensure, malformed};
use crate::graph::{GraphState, Ledger, Part, Record, TARGET};
use crate::narrow::to_u32;
use crate::settings::Settings;
use crate::source::Image;

/// Where the items of one part are.
#[derive(Default)]
pub(super) struct Section {
    pub item: usize,
    /// The items in the base, and where they start.
    pub in_base: usize,
    pub base_start: usize,
    /// The base's items that the changes replace, ascending.
    pub replaced: Vec<u32>,
    /// Where the replacements start in the changes. The appended items follow them.
    pub changes_start: usize,
}

pub(crate) struct Saved {
    /// See [`Reader::numbering`](crate::Reader::numbering). A graph that is loaded from this keeps it.
    pub numbering: u64,
    pub codec: Arc<Codec>,
    pub width: usize,
    pub state: GraphState,
    pub calibration: Calibration,
    pub(super) base_state: GraphState,
    pub(super) base: Arc<dyn Image>,
    pub(super) changes: Option<Arc<dyn Image>>,
    pub(super) sections: [Section; 5],
}

pub(super) fn read(image: &dyn Image, start: usize, len: usize) -> Result<&[u8]> {
    let end = start.checked_add(len).filter(|&end| end <= image.size());
    let bytes = image.read(start..end.ok_or_else(|| malformed("the image is cut short"))?)?;
    ensure(bytes.len() == len, "the image is cut short").map(|()| bytes)
}

/// Like [`read`], for bytes that `copy` copies.
pub(super) fn read_once(
    image: &dyn Image,
    start: usize,
    len: usize,
    copy: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let end = start.checked_add(len).filter(|&end| end <= image.size());
    let mut copied = None;
    image.read_once(start..end.ok_or_else(|| malformed("the image is cut short"))?, &mut |bytes| {
        copied = (bytes.len() == len).then(|| copy(bytes));
    })?;
    copied.unwrap_or_else(|| Err(malformed("the image is cut short")))
}

/// Moves `at` past a section of `count` items, and returns where that starts.
fn skip(image: &dyn Image, at: &mut usize, count: usize, item: usize) -> Result<usize> {
    let bytes = count.checked_mul(item).filter(|&bytes| bytes <= image.size().saturating_sub(*at));
    let end = *at + padded(bytes.ok_or_else(|| malformed("the image is cut short"))?);
    Ok(std::mem::replace(at, end))
}

fn header(image: &dyn Image, magic: [u8; 8], settings: Settings, width: usize) -> Result<Header> {
    let header: Header = bytemuck::pod_read_unaligned(read(image, 0, HEADER)?);
    ensure(header.magic == magic, "the image is of another kind")?;
    if header.version != VERSION {
        return Err(Error::Malformed(format!("the image has version {}, not {VERSION}", header.version)));
    }
    let same =
        [header.dims, header.metric, header.width] == [to_u32(settings.dims), settings.metric as u32, to_u32(width)];
    ensure(same, "the image was saved with other settings")?;
    let GraphState { horizon, entry, doomed, copied, swept, .. } = header.state;
    let counts =
        horizon.slots <= TARGET && horizon.live <= horizon.slots && (horizon.live == 0) == (horizon.slots == 0);
    let sweep = swept <= doomed && doomed <= copied && copied <= horizon.slots && (doomed > 0 || copied == 0);
    ensure(counts && sweep && entry < horizon.slots.max(1), "the image's counts contradict each other")?;
    Ok(header)
}

impl Saved {
    /// Reads the headers. Returns the base's stamp, and `None` for an empty index.
    pub fn open(
        settings: Settings,
        width: usize,
        base: Arc<dyn Image>,
        changes: Option<Arc<dyn Image>>,
    ) -> Result<(u64, Option<Saved>)> {
        let first = header(&*base, BASE_MAGIC, settings, width)?;
        let last = changes.as_deref().map_or(Ok(first), |image| header(image, CHANGES_MAGIC, settings, width))?;
        let grew = Part::ALL.iter().all(|&part| first.state.items(part) <= last.state.items(part));
        ensure(
            grew && (first.stamp, first.bits, first.lines) == (last.stamp, last.bits, last.lines),
            "the changes belong to another base",
        )?;
        if last.state.horizon.slots == 0 {
            return ensure(base.size() == HEADER, "an empty image has a body").map(|()| (first.stamp, None));
        }
        let precision =
            Precision::all(settings.dims).find(|it| (it.bits as u32, to_u32(it.lines)) == (first.bits, first.lines));
        let precision = precision.ok_or_else(|| malformed("the codes are of an unknown kind"))?;
        let centre = read(&*base, HEADER, 8 * settings.dims)?.as_chunks().0;
        let centre: Vec<f64> = centre.iter().map(|&bytes| f64::from_le_bytes(bytes)).collect();
        let in_range = centre.iter().all(|x| x.abs() < 1e39) && (1e-60..1e60).contains(&first.scale);
        ensure(in_range, "the centre or the scale is out of range")?;
        let codec = Arc::new(Codec::new(settings.metric, precision, Normalization { centre, scale: first.scale }));

        let mut sections: [Section; 5] = Default::default();
        let mut in_base = HEADER + padded(8 * settings.dims);
        let mut in_changes = HEADER;
        for (part, section) in Part::ALL.into_iter().zip(&mut sections) {
            section.item = part.item_bytes(&codec, width);
            section.in_base = first.state.items(part);
            section.base_start = skip(&*base, &mut in_base, section.in_base, section.item)?;
            let Some(changes) = changes.as_deref() else { continue };
            let count = last.replaced[part as usize] as usize;
            let list = read(changes, skip(changes, &mut in_changes, count, 4)?, 4 * count)?;
            section.replaced = list.as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes)).collect();
            let inside = section.replaced.last().is_none_or(|&index| (index as usize) < section.in_base);
            ensure(inside && section.replaced.is_sorted_by(|a, b| a < b), "the list of changes is out of order")?;
            let items = count + (last.state.items(part) - section.in_base);
            section.changes_start = skip(changes, &mut in_changes, items, section.item)?;
        }
        let exact = in_base == base.size() && changes.as_ref().is_none_or(|image| image.size() == in_changes);
        ensure(exact, "the image's length contradicts its header")?;
        let mut state = last.state;
        // No snapshot is older than the image, so its removals count as one.
        state.horizon.removals = u32::from(state.horizon.dead() > 0);
        let saved = Saved {
            numbering: Ledger::new_numbering(),
            codec,
            width,
            state,
            calibration: last.calibration,
            base_state: first.state,
            base,
            changes,
            sections,
        };
        Ok((first.stamp, Some(saved)))
    }

    /// The size of the base and its changes.
    pub fn bytes(&self) -> usize {
        self.base.size() + self.changed_bytes()
    }

    pub fn changed_bytes(&self) -> usize {
        self.changes.as_ref().map_or(HEADER, |image| image.size())
    }

    pub fn item(&self, part: Part, index: usize) -> Result<&[u8]> {
        ensure(index < self.state.items(part), "a link leads out of the graph")?;
        let section = &self.sections[part as usize];
        let changed = match index.checked_sub(section.in_base) {
            Some(appended) => Some(section.replaced.len() + appended),
            None => section.replaced.binary_search(&to_u32(index)).ok(),
        };
        match changed.zip(self.changes.as_deref()) {
            Some((index, changes)) => read(changes, section.changes_start + index * section.item, section.item),
            None => read(&*self.base, section.base_start + index * section.item, section.item),
        }
    }

    pub fn record(&self, slot: u32) -> Result<Record> {
        self.item(Part::Records, slot as usize).map(bytemuck::pod_read_unaligned)
    }

    /// A node's links on one layer, all of which lead to nodes of the image.
    pub fn row(&self, slot: u32, layer: usize) -> Result<&[[u8; 4]]> {
        let row = match layer {
            0 => self.item(Part::Rows, slot as usize)?,
            _ => self.record(slot)?.upper_row(layer).map_or(Ok(&[][..]), |row| self.item(Part::UpperRows, row))?,
        };
        self.check_links(row).map(|()| row.as_chunks().0)
    }

    pub(super) fn check_links(&self, rows: &[u8]) -> Result<()> {
        let highest =
            rows.as_chunks().0.iter().fold(0, |highest, &link| highest.max(u32::from_le_bytes(link) & TARGET));
        ensure(highest < self.state.horizon.slots, "a link leads out of the graph")
    }
}
